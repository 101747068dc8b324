// Keeps track of the transcripts that Waymark rebuilt, so that going back and forth reuses them and leaves only a few.
// Once an agent writes to one, it is the agent's own and is forgotten here.

import { existsSync, lstatSync, readdirSync, rmdirSync, rmSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import * as z from "zod";
import {
  AGENT_VARIABLES,
  type ConversationOnDisk,
  EARLIER,
  isFoundBy,
  isInUse,
  type Located,
  Origin,
  removeMirror,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { explain } from "../../domain/errors.ts";
import { Oid, SessionId } from "../../domain/ids.ts";
import { Locks } from "../../runtime/locks.ts";
import type { Device } from "../core/device.ts";
import type { ErasedSession } from "../core/feature.ts";
import type { AgentPlace } from "./current.ts";
import { SWITCHES } from "./current.ts";
import { BOOKMARKS } from "./intake.ts";

/** A spare is an untouched transcript that is no workspace's conversation. A few stay, so that printed commands work. */
const MOST_SPARES_OF_A_WORKSPACE = 2;
const MOST_SPARES = 6;

const WrittenFile = z.object({ path: z.string(), size: z.number(), inode: z.number(), modified: z.number() });
type WrittenFile = z.infer<typeof WrittenFile>;

/** The tree of the stored files that a transcript was made from, and the directory that their agent ran in. */
const StoredSource = z.object({ turns: Oid, directory: z.string() });

const RebuiltTranscript = z.object({
  origin: Origin,
  transcript: z.string(),
  cwd: z.string(),
  /** Null once that session has been erased. */
  session: SessionId.nullable(),
  source: z.union([StoredSource, z.literal("copy")]),
  files: z.array(WrittenFile),
  /** The variables that say where the agent keeps its other transcripts. */
  env: z.record(z.string(), z.string()),
  written: z.number(),
  used: z.number(),
});
type RebuiltTranscript = z.infer<typeof RebuiltTranscript>;

/** Keyed by the transcript's path. A row outlives its session and its directory for as long as the file does. */
export const REBUILT = defineTable({
  name: "rebuilt-transcripts",
  owner: "conversation",
  scope: "device",
  row: RebuiltTranscript,
});

const locks = new Locks<string>();

/** Runs `work` while no other workspace reuses or removes a transcript. */
export const withRebuiltTranscripts = <Result>({ home }: Device, work: () => Promise<Result>): Promise<Result> =>
  locks.run(home, work);

function describeFile(path: string): WrittenFile[] {
  try {
    const { size, ino: inode, mtimeMs: modified } = lstatSync(path);
    return [{ path, size, inode, modified }];
  } catch {
    return [];
  }
}

function isUntouched({ files }: RebuiltTranscript): boolean {
  return files.every(({ path, size, inode, modified }) =>
    describeFile(path).some((now) => now.size === size && now.inode === inode && now.modified === modified),
  );
}

/** Whether Waymark wrote the transcript, and no agent has added to it. */
export async function isUntouchedRebuild(device: Device, transcript: string): Promise<boolean> {
  const row = await device.table(REBUILT).get(transcript);
  return row !== undefined && isUntouched(row);
}

/** Finds an untouched transcript with these turns for this workspace, and makes it the agent's newest. */
export async function reuseTranscript(
  { device, session, root, call }: AgentPlace,
  source: z.infer<typeof StoredSource>,
): Promise<Located | null> {
  const found = (await device.table(REBUILT).values()).find(
    (row) =>
      row.session === session.id &&
      row.origin.root === root &&
      row.source !== "copy" &&
      row.source.turns === source.turns &&
      row.source.directory === source.directory &&
      (row.origin.directory === source.directory ? existsSync(row.cwd) : !existsSync(join(root, source.directory))) &&
      isUntouched(row) &&
      isFoundBy(call.env, row),
  );
  // Agents take the newest file for their latest conversation, and delete old ones.
  if (found) utimesSync(found.transcript, new Date(), new Date());
  return found ?? null;
}

/** Makes a copy the agent's newest transcript, if the agent would still take it. Returns whether it would. */
export async function reuseCopy(workspace: AgentPlace, found: ConversationOnDisk): Promise<boolean> {
  const { device, call } = workspace;
  if (!existsSync(found.cwd) || !isFoundBy(call.env, found)) return false;
  const row = await device.table(REBUILT).get(found.transcript);
  const isStillOurs = row !== undefined && isUntouched(row);
  utimesSync(found.transcript, new Date(), new Date());
  if (isStillOurs) await device.database.write([await recordTranscript(workspace, found, "copy")]);
  return true;
}

/** Returns the change that records a transcript which was just rebuilt or reused. */
export async function recordTranscript(
  { device, session, call }: AgentPlace,
  { origin, transcript, cwd, files, modified }: ConversationOnDisk,
  source: RebuiltTranscript["source"],
): Promise<Change> {
  const table = device.table(REBUILT);
  const variables = AGENT_VARIABLES.flatMap((name) => (call.env[name] ? [[name, call.env[name]]] : []));
  return table.put(transcript, {
    origin,
    transcript,
    cwd,
    session: session.id,
    source,
    files: files.filter(({ name }) => !name.startsWith(EARLIER)).flatMap(({ path }) => describeFile(path)),
    env: Object.fromEntries(variables),
    written: (await table.get(transcript))?.written ?? modified,
    used: device.clock.now(),
  });
}

/** Removes a transcript's files, unless an agent may need them. Returns the changes that forget it, or null if it stays. */
async function remove(device: Device, row: RebuiltTranscript): Promise<Change[] | null> {
  if (await isInUse(row.env, row, row.written)) return null;
  const forget = device.table(REBUILT).delete(row.transcript);
  if (!isUntouched(row)) return [forget];
  for (const { path } of row.files) {
    rmSync(path, { force: true });
    // The subagents' folders are named after the conversation.
    for (
      let folder = dirname(path);
      folder.includes(row.origin.id) && readdirSync(folder).length === 0;
      folder = dirname(folder)
    )
      rmdirSync(folder);
  }
  removeMirror(row.transcript);
  return row.session ? [forget, device.table(BOOKMARKS, row.session).delete(row.transcript)] : [forget];
}

async function removeSpares(device: Device): Promise<void> {
  const table = device.table(REBUILT);
  const changes: Change[] = [];
  const kept: string[] = [];
  const copies = new Set<string>();
  for (const row of (await table.values()).sort((a, b) => b.used - a.used)) {
    const { root } = row.origin;
    if (!isUntouched(row)) {
      changes.push(table.delete(row.transcript));
      continue;
    }
    const isOpen = device.workspaces.get(root)?.session === row.session && existsSync(root);
    if (isOpen && (await device.table(SWITCHES).get(root))?.transcript === row.transcript) continue;
    // A workspace keeps its latest copy for each agent, as it keeps its current transcript.
    const place = `${row.origin.agent} ${root}`;
    if (isOpen && row.source === "copy" && !copies.has(place)) {
      copies.add(place);
      continue;
    }
    const hasRoom =
      kept.length < MOST_SPARES && kept.filter((other) => other === root).length < MOST_SPARES_OF_A_WORKSPACE;
    if (row.session && hasRoom) kept.push(root);
    else changes.push(...((await remove(device, row)) ?? []));
  }
  if (changes.length > 0) await device.database.write(changes);
}

/** Removes the spares of the whole device, apart from those that were used last. A failure only warns. */
export function removeSpareTranscripts({ device, call }: AgentPlace): Promise<void> {
  return removeSpares(device).catch((error: unknown) =>
    call.warn(`an unused transcript could not be removed: ${explain(error).message}`),
  );
}

/** Removes an erased session's untouched transcripts. One that is in use goes with the next spares. */
export async function eraseRebuiltTranscripts({ device, id }: ErasedSession): Promise<Change[]> {
  const table = device.table(REBUILT);
  const changes: Change[] = [];
  for (const row of await table.values()) {
    if (row.session !== id) continue;
    // A file that cannot be removed must not stop the erasure.
    const removed = await remove(device, row).catch(() => null);
    changes.push(...(removed ?? [table.put(row.transcript, { ...row, session: null })]));
  }
  return changes;
}

/** Adds up the transcripts that Waymark wrote into the agents' folders, and that no agent has added to. */
export async function rebuiltTranscriptBytes(device: Device): Promise<number> {
  const rows = (await device.table(REBUILT).values()).filter(isUntouched);
  return rows.flatMap(({ files }) => files).reduce((sum, { size }) => sum + size, 0);
}
