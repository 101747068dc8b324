import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type RepoPath, showPath } from "../../git/objects/path.ts";
import { type Entry, isRegular } from "../../git/objects/tree-format.ts";
import type { TreeEdits } from "../../git/objects/trees.ts";
import { mapInBatches } from "../../runtime/batches.ts";
import type { Call } from "../../runtime/call.ts";
import type { Anchor, Contents } from "../../timeline/facts.ts";
import { anchorId } from "../../timeline/facts.ts";
import { editContents } from "../../workspace/changes.ts";
import { differingPaths, type Layout } from "../../workspace/layout.ts";
import { followsFrom, isWithheld } from "../../workspace/withheld.ts";
import { ignoredAmong, type RevisionForms, sentWhole } from "../core/exact-contents.ts";
import type { View } from "../core/points.ts";
import { type Session, treesOf } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { type Filter, filtersOf } from "./filter-source.ts";
import { looksSecret } from "./secret-files.ts";
import { unpushedSecrets } from "./unpushed.ts";

const MOST_NAMED = 10;
/** How many revisions are searched for a secret that the team has already. An older one only costs a second warning. */
const RECENT_REVISIONS = 50;

interface Proposed {
  contents: Contents;
  anchor: Anchor;
  /** Its trees must be on this device. */
  parent: RevisionForms;
  /** Holds the files that look like secrets, for a checkpoint that has nobody to warn. */
  holdSecrets?: boolean;
  /** Sends a file whose filter does not run as it is, which is what git would commit. */
  force?: boolean;
}

export interface Outgoing extends RevisionForms {
  /** The new files that look like secrets, and that the team does not have yet. */
  secrets: string[];
  /** The files that are held because their filter fails or is not set up. */
  unfiltered: { path: string; reason: string }[];
  /** For the first revision on an anchor, the files that look like secrets in the unpushed commits that go with it. */
  unpushed?: string[];
}

/** Returns both forms of a position's revision. */
export function formsAt(session: Session, position: CheckpointId | null, anchor: Anchor): RevisionForms {
  return session.exact.of(position, session.contentsAt(position, anchor) ?? session.baseContents(anchor));
}

/** Works out what other devices get of a snapshot that is saved at the workspace's position. */
export async function outgoingFrom(
  workspace: Workspace,
  contents: Contents,
  options: Pick<Proposed, "holdSecrets" | "force"> = {},
): Promise<Outgoing> {
  const { session, position, anchor } = workspace;
  const parent = formsAt(session, position, anchor);
  const forms = await outgoing({ session, workspace }, { ...options, contents, anchor, parent });
  if (!workspace.unrecorded && session.timeline.anchorById(anchorId(anchor))) return forms;
  return { ...forms, unpushed: await unpushedSecrets(session, anchor, session.timeline.anchor) };
}

/** Works out what other devices get of a new revision. In a personal space that is all of it. */
export async function outgoing(view: View, proposed: Proposed): Promise<Outgoing> {
  if (view.session.space.record.personal) return { ...sentWhole(proposed.contents), secrets: [], unfiltered: [] };
  return new TeamRevision(view, proposed).build();
}

export function listed(paths: string[]): string {
  const more = paths.length - MOST_NAMED;
  return paths.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

const lookSecret = (secrets: string[]): string =>
  `${listed(secrets)} ${secrets.length === 1 ? "looks like a secret" : "look like secrets"}`;

const inUnpushed = (secrets: string[]): string => `${lookSecret(secrets)} in commits that no git remote has`;

function warnOfUnpushed({ space }: Session, secrets: string[], call: Call): void {
  if (secrets.length === 0) return;
  call.warn(
    `${inUnpushed(secrets)}, and everyone in the team space "${space.name}" can now read those commits; replace any real key`,
  );
}

/** Names the files that look like secrets in the unpushed commits of an anchor that has just been recorded. */
export async function warnOfAnchor(session: Session, anchor: Anchor, call: Call, earlier?: Anchor): Promise<void> {
  warnOfUnpushed(session, await unpushedSecrets(session, anchor, earlier), call);
}

/** Whether a session that starts unasked must stay out of the team for what its anchor would upload. Warns if so. */
export async function keepsFromTeam(session: Session, anchor: Anchor, call: Call): Promise<boolean> {
  const secrets = await unpushedSecrets(session, anchor);
  if (secrets.length > 0)
    call.warn(
      `${inUnpushed(secrets)}, so this session is in your personal space; \`waymark share\` copies it to the team`,
    );
  return secrets.length > 0;
}

/** Names the files of a recorded revision that look like secrets, and those that were not sent. */
export function warnOfFiles(
  session: Session,
  { secrets, unfiltered, unpushed = [] }: Pick<Outgoing, "secrets" | "unfiltered" | "unpushed">,
  call: Call,
): void {
  const { space } = session;
  warnOfUnpushed(session, unpushed, call);
  for (const { path, reason } of unfiltered) call.warn(`${path} stays on this device: ${reason}`);
  if (secrets.length === 0 || space.sharedWith === null) return;
  call.warn(
    `${lookSecret(secrets)}, and everyone in the team space "${space.name}" can now read ${secrets.length === 1 ? "it" : "them"}; list such files in .gitignore, and replace any real key`,
  );
}

/** Throws if the team would get a new file that looks like a secret. `hint` replaces the advice that suits a save. */
export function refuseSecrets(
  { space }: Session,
  { secrets, unpushed = [] }: Pick<Outgoing, "secrets" | "unpushed">,
  hint?: string,
): void {
  const found = [
    ...(secrets.length > 0 ? [lookSecret(secrets)] : []),
    ...(unpushed.length > 0 ? [inUnpushed(unpushed)] : []),
  ];
  if (found.length === 0 || space.sharedWith === null) return;
  const advice =
    unpushed.length > 0
      ? "take such files out of those commits, or run `waymark new --space personal`"
      : "list what must stay here in .gitignore, and save again";
  throw new WaymarkError(
    "secret-files",
    `${found.join(", and ")}, which everyone in the team space "${space.name}" could read`,
    hint ?? `${advice}; no checkpoint was made`,
  );
}

/** Throws if text that is given to settle a conflict at `path` of `contents` would reach a team past a git filter. */
export async function refuseTextUnderFilter(session: Session, contents: Contents, path: RepoPath): Promise<void> {
  if (session.space.record.personal) return;
  const layout = session.layout(contents, session.anchor);
  const filters = await filtersOf({ session, workspace: null }, layout, [path]);
  if (filters.size === 0 && !(await isWithheld(layout, path))) return;
  throw new WaymarkError(
    "usage",
    `${showPath(path)} is under a git filter, and the team would get this text without it`,
    "take yours or theirs, then edit the file and save; pass --force if the text is what git would commit",
  );
}

/** Builds the sent form of one revision, by editing its exact form at the paths that the parent's sent form lacks. */
class TeamRevision {
  readonly #view: View;
  readonly #proposed: Proposed;
  readonly #exact: Layout;
  readonly #parentSent: Layout;
  readonly #files: TreeEdits = new Map();
  readonly #raw: TreeEdits = new Map();
  readonly #held: RepoPath[] = [];
  readonly #unfiltered: Outgoing["unfiltered"] = [];

  constructor(view: View, proposed: Proposed) {
    this.#view = view;
    this.#proposed = proposed;
    this.#exact = view.session.layout(proposed.contents, proposed.anchor);
    this.#parentSent = this.#exact.with(proposed.parent.sent);
  }

  async build(): Promise<Outgoing> {
    const { objects } = this.#view.session;
    const { contents, parent, holdSecrets } = this.#proposed;
    const edited = await differingPaths(objects, parent.exact, contents);
    const changed = new Set([...edited, ...parent.held]);
    const stillHeld = new Set(await this.#stillHeld(edited));
    const paths: RepoPath[] = [];
    for (const path of await differingPaths(objects, parent.sent, contents)) {
      if (!changed.has(path)) await this.#asIn(this.#parentSent, path);
      else if (stillHeld.has(path)) await this.#hold(path);
      else if (await this.#sendsBytes(path)) paths.push(path);
    }
    for (const [path, filter] of await filtersOf(this.#view, this.#exact, paths)) await this.#filter(path, filter);

    const open = paths.filter((path) => !this.#files.has(path));
    const isSecret = await mapInBatches(open, (path) => this.#isNewSecret(path));
    const secrets = open.filter((_, at) => isSecret[at]);
    for (const path of holdSecrets ? secrets : []) await this.#hold(path);
    return {
      sent: await editContents(new ObjectWriter(objects), contents, this.#files, this.#raw),
      exact: contents,
      held: this.#held,
      root: this.#view.workspace?.root,
      secrets: secrets.map(showPath),
      unfiltered: this.#unfiltered.sort((a, b) => (a.path < b.path ? -1 : 1)),
    };
  }

  /** Lists the parent's held files that the user has ignored since. With no workspace to ask, any of them may be. */
  async #stillHeld(edited: RepoPath[]): Promise<RepoPath[]> {
    const { workspace } = this.#view;
    const { held } = this.#proposed.parent;
    return workspace ? ignoredAmong(workspace, held) : held.filter((path) => !edited.includes(path));
  }

  /**
   * Withholds a file's bytes if git's blob does not give them away. Returns whether bytes that the team may lack are
   * still to be sent.
   */
  async #sendsBytes(path: RepoPath): Promise<boolean> {
    const [file, raw] = [await this.#exact.file(path), await this.#exact.raw(path)];
    if (!file) return isRegular(raw);
    if (!isRegular(file) || (await isWithheld(this.#exact, path))) return false;
    if (raw && isRegular(raw) && !(await followsFrom(this.#view.session.objects, file.oid, raw.oid))) {
      await this.#withhold(path, file);
      return false;
    }
    if (file.oid === (await this.#exact.anchored(path))?.oid) return false;
    if (file.oid !== (await this.#parentSent.file(path))?.oid) return true;
    if (await isWithheld(this.#parentSent, path)) await this.#withhold(path, file);
    return false;
  }

  /**
   * Handles a file that is under a filter, and yet is about to be sent as it is on disk. Either the filter has nothing
   * to change, or it did not run, as it never does in a nested repository. Running it tells which.
   */
  async #filter(path: RepoPath, filter: Filter): Promise<void> {
    const [file, raw] = [await this.#exact.file(path), await this.#exact.raw(path)];
    const entry = file ?? raw;
    if (!entry) return;
    const earlier = await this.#sentBefore(path, entry.oid);
    if (earlier) return file && (await isWithheld(earlier, path)) ? this.#withhold(path, file) : undefined;
    const cleaned = await filter.clean(entry.oid);
    if (cleaned === entry.oid || (cleaned === null && this.#proposed.force)) return;
    if (cleaned !== null) {
      const clean = { mode: entry.mode, oid: cleaned };
      return file ? this.#withhold(path, clean) : this.#set(path, null, clean);
    }
    const reason = `its git filter "${filter.name}" fails or is not set up here, and may be meant to encrypt it; mend the filter, or send the file as it is with \`waymark save --force\``;
    this.#unfiltered.push({ path: showPath(path), reason });
    await this.#hold(path);
  }

  async #isNewSecret(path: RepoPath): Promise<boolean> {
    const { session } = this.#view;
    const base = this.#exact.with(session.baseContents(this.#proposed.anchor));
    const [now, before] = [await this.#exact.at(path), await this.#parentSent.at(path)];
    if (!now || (await base.at(path)) || !(await looksSecret(session.objects, path, now.oid))) return false;
    if (before && isRegular(before) && (await looksSecret(session.objects, path, before.oid))) return false;
    return !(await this.#sentBefore(path, now.oid, RECENT_REVISIONS));
  }

  /** Finds a revision on this device that has given the team `blob` at `path`, as after a merge or a partial restore. */
  async #sentBefore(path: RepoPath, blob: Oid, most = Number.POSITIVE_INFINITY): Promise<Layout | undefined> {
    const { timeline, localObjects } = this.#view.session;
    for (const { checkpoint, contents } of timeline.facts("revision").slice(-most).reverse()) {
      if (timeline.isDropped(checkpoint) || !(await localObjects.holds(treesOf(contents)))) continue;
      const layout = this.#exact.with(contents);
      if ([await layout.file(path), await layout.raw(path)].some((entry) => entry?.oid === blob)) return layout;
    }
    return undefined;
  }

  /** Sends git's blob alone. A file that git sees as unchanged needs no mark: it always goes through the filter. */
  async #withhold(path: RepoPath, clean: Entry): Promise<void> {
    this.#set(path, clean, clean.oid === (await this.#exact.anchored(path))?.oid ? null : clean);
  }

  #hold(path: RepoPath): Promise<void> {
    this.#held.push(path);
    return this.#asIn(this.#parentSent, path);
  }

  async #asIn(layout: Layout, path: RepoPath): Promise<void> {
    this.#set(path, await layout.file(path), await layout.raw(path));
  }

  #set(path: RepoPath, file: Entry | null, raw: Entry | null): void {
    this.#files.set(path, file);
    this.#raw.set(path, raw);
  }
}
