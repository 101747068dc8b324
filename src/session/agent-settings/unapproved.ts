// Decides which of the settings files on disk hold what another device wrote, and have no approval.

import { readFile, readlink } from "node:fs/promises";
import * as z from "zod";
import { type AgentName, type SettingsFile, settingsFilesIn } from "../../agents/index.ts";
import { hash } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import type { Oid } from "../../domain/ids.ts";
import { hashObject } from "../../git/objects/object-store.ts";
import { ancestors, pathOnDisk, type RepoPath } from "../../git/objects/path.ts";
import { Repository } from "../../git/repository/repository.ts";
import { differingPaths, type Layout } from "../../workspace/layout.ts";
import type { Session } from "../core/session.ts";
import { type Authors, authorsOf, projectHasOtherAuthors, relativesOf, type Versions, versionOf } from "./authors.ts";
import { convertedVersion, ownCommit, pathsBeyond, upstreamCommits, versionsIn } from "./git-versions.ts";
import { fragmentsOf, isReceiptFor, newFragments, RECEIPTS, type Receipt, receiptKey } from "./receipts.ts";

/** How many of the user's own versions of a file a received one is compared with. */
const MOST_COMPARED = 20;

/** Like an approval of project commands, these stay behind when the directory moves. */
export const APPROVALS = defineTable({
  name: "agent-settings-approved",
  owner: "agent-settings",
  scope: "path",
  row: z.array(z.string()),
});

export const approvalOf = ({ header }: Session, { path, digest }: Pick<Receipt, "path" | "digest">): string =>
  `${header.project}/${digest}/${path}`;

/** A directory in which an agent may be started. */
export interface AgentDirectory {
  session: Session;
  /** The directory whose approvals and git repository count. */
  root: string;
  /** Where the files are: `root`, or a scratch directory. */
  directory: string;
  /** The checkpoint that the files rest on. */
  layout: Layout;
  /** What a checkout has just written, and what `ownCommit` was before it. */
  checkout?: { written: ReadonlySet<RepoPath>; ownCommit: Oid | null };
}

export interface SettingsContents extends SettingsFile {
  /** For a symlink, its target. */
  bytes: Buffer;
  digest: string;
  /** Its version and, if that differs, the one that `git add` would make of it. */
  versions: string[];
}

async function contentsOf({ session, directory }: AgentDirectory, file: SettingsFile): Promise<SettingsContents> {
  const path = pathOnDisk(directory, file.path);
  const bytes = await (file.isLink ? readlink(path, "buffer") : readFile(path));
  const digest = hash(Buffer.concat([Buffer.from(file.isLink ? "link " : "file "), bytes]));
  return {
    ...file,
    bytes,
    digest,
    versions: [versionOf(file.isLink, hashObject(session.objects.format, "blob", bytes))],
  };
}

const isAmong = ({ versions }: SettingsContents, known: Versions | undefined): boolean =>
  versions.some((version) => known?.has(version));

/** Reads the settings files that a checkout may have written, at any time. The rest can only be the user's own. */
async function candidatesIn(
  place: AgentDirectory,
  agents: readonly AgentName[],
  receipts: Receipt[],
  committed: RepoPath[],
): Promise<SettingsContents[]> {
  const { session, layout, checkout } = place;
  const base = { files: layout.ground.anchor, raw: session.objects.emptyTree };
  const changed = [
    ...committed,
    ...(await differingPaths(session.objects, base, layout.contents)),
    ...(checkout?.written ?? []),
    ...receipts.map(({ path }) => path),
  ];
  const candidates: SettingsContents[] = [];
  for (const file of settingsFilesIn(place.directory, new Set(["", ...changed.flatMap(ancestors)]), agents)) {
    const { path } = file;
    if (
      checkout?.written.has(path) ||
      receipts.some((receipt) => isReceiptFor(receipt, path)) ||
      (await layout.at(path))
    )
      candidates.push(await contentsOf(place, file));
  }
  return candidates;
}

/** Returns the fragments that a file keeps of received contents which were never approved. */
function inheritedFragments(
  file: SettingsContents,
  { session, root }: AgentDirectory,
  receipts: Receipt[],
  approved: Set<string>,
): string[] {
  const near = receipts.filter(
    (receipt) => receipt.path === file.path && (receipt.project === session.header.project || receipt.root === root),
  );
  if (near.length === 0) return [];
  const received = new Set(near.flatMap(({ fragments }) => fragments));
  for (const receipt of near)
    if (approved.has(approvalOf(session, receipt))) for (const fragment of receipt.fragments) received.delete(fragment);
  return [...fragmentsOf(file.bytes)].filter((fragment) => received.has(fragment));
}

/** Whether the timelines show that a file is from elsewhere. `own` has the versions from git and from saves here. */
function isFromElsewhere(
  file: SettingsContents,
  { elsewhere, captured }: Authors,
  own: Versions,
  written: boolean,
): boolean {
  if (isAmong(file, own)) return false;
  if (isAmong(file, elsewhere)) return true;
  // A checkout that writes what no checkpoint or capture holds has merged it from the other versions.
  return written && !isAmong(file, captured) && [...elsewhere.keys()].some((version) => !own.has(version));
}

/** Returns the fragments of a file from elsewhere that none of the user's own versions has. */
async function receivedFragments(file: SettingsContents, authors: Authors, own: Versions): Promise<string[]> {
  const unsaved = [...authors.captured].filter(([version]) => !authors.elsewhere.has(version));
  const others = [...[...own].slice(-MOST_COMPARED), ...unsaved.slice(-MOST_COMPARED)];
  const compared = others.filter(([version]) => !file.versions.includes(version)).map(([, read]) => read());
  return newFragments(file.bytes, await Promise.all(compared));
}

/** Lists the agents' settings files that need the user's approval, and stores a receipt for each. */
export async function unapprovedIn(place: AgentDirectory, agents: readonly AgentName[]): Promise<SettingsContents[]> {
  const { session, root, checkout } = place;
  const { device } = session;
  const receipts = await device.table(RECEIPTS).values();
  const shared = await projectHasOtherAuthors(session);
  if (!shared && receipts.length === 0) return [];

  const repository = await Repository.at(device.git, root);
  const upstream = repository ? await upstreamCommits(repository) : [];
  const ownHead = checkout ? checkout.ownCommit : repository && (await ownCommit(repository));
  const committed = repository && shared ? await pathsBeyond(repository, ownHead ?? upstream[0]) : [];
  const approved = new Set(await device.table(APPROVALS).get(root));
  const candidates = (await candidatesIn(place, agents, receipts, committed)).filter(
    (file) => !approved.has(approvalOf(session, file)),
  );
  const inGit = async (commits: Oid[]): Promise<Map<RepoPath, Versions>> =>
    repository
      ? versionsIn(
          repository,
          commits,
          candidates.map(({ path }) => path),
        )
      : new Map();
  const [inUpstream, inOwnHead] = await Promise.all([inGit(upstream), inGit(ownHead ? [ownHead] : [])]);

  const hasReceipt = ({ path, digest }: SettingsContents): boolean =>
    receipts.some((receipt) => receipt.digest === digest && isReceiptFor(receipt, path));
  const doubtful: { file: SettingsContents; inherited: string[] }[] = [];
  for (const file of candidates) {
    const inherited = inheritedFragments(file, place, receipts, approved);
    // The user's own commit does not clear a received file, as saving it does not. Landing upstream does.
    const received = hasReceipt(file) || inherited.length > 0;
    const isClear = (): boolean =>
      isAmong(file, inUpstream.get(file.path)) || (!received && (!shared || isAmong(file, inOwnHead.get(file.path))));
    if (isClear()) continue;
    const converted = repository && !file.isLink && (await convertedVersion(repository, file.path, file.bytes));
    if (converted) file.versions.push(converted);
    if (!isClear()) doubtful.push({ file, inherited });
  }

  const unknown = doubtful.filter(({ file }) => !hasReceipt(file)).map(({ file }) => file.path);
  const authorsByPath = await authorsOf(unknown.length > 0 ? await relativesOf(session) : [], unknown);
  const unapproved: SettingsContents[] = [];
  const changes: Change[] = [];
  for (const { file, inherited } of doubtful) {
    const { path, digest } = file;
    const authors = authorsByPath.get(path);
    if (authors) {
      const own = new Map([...authors.own, ...(inUpstream.get(path) ?? []), ...(inOwnHead.get(path) ?? [])]);
      const fromElsewhere = isFromElsewhere(file, authors, own, checkout?.written.has(path) ?? false);
      if (!fromElsewhere && inherited.length === 0) continue;
      const fragments = [
        ...new Set([...inherited, ...(fromElsewhere ? await receivedFragments(file, authors, own) : [])]),
      ];
      const receipt = { path, digest, project: session.header.project, root, fragments };
      changes.push(device.table(RECEIPTS).put(receiptKey(receipt), receipt));
    }
    unapproved.push(file);
  }
  if (changes.length > 0) await device.database.write(changes);
  return unapproved;
}
