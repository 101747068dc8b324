// What the checkpoint that finishes a merge takes from the merged line: its conversations and its hand-off note.
import { explain } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { partOf } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { conversationsOnLine, forkIdOf, includesTurnsOf } from "./collection.ts";
import { type Handoff, mergeNotes, readHandoff } from "./handoff-note.ts";
import { outlineOf } from "./stored.ts";

/** Finds the last checkpoint that both the position and `source` come from. */
function lastShared({ session: { timeline }, position }: Workspace, source: CheckpointId): Checkpoint | undefined {
  const [ours, theirs] = [ancestry(timeline, position ? [position] : []), ancestry(timeline, [source])];
  return timeline.checkpoints().findLast(({ id }) => ours.has(id) && theirs.has(id));
}

/** Runs `work`, and only warns if it fails, so that the merged files can still be saved. */
async function orWarn<Result>({ call }: Workspace, what: string, work: () => Promise<Result>): Promise<Result | null> {
  try {
    return await work();
  } catch (error) {
    call.signal?.throwIfAborted();
    call.warn(`the merged line's ${what} could not be read: ${explain(error).message}`);
    return null;
  }
}

const sourceOf = ({ session, record }: Workspace): Checkpoint | undefined =>
  record.merging ? session.timeline.checkpoint(record.merging.source) : undefined;

/** Fetches the contexts that the save of a merge reads, so that the save need not wait for the network. */
export async function fetchMergedLine(workspace: Workspace, source: CheckpointId): Promise<void> {
  const { session, call } = workspace;
  await orWarn(workspace, "conversations and note", async () => {
    for (const checkpoint of [session.timeline.checkpoint(source), lastShared(workspace, source)])
      await partOf(session, checkpoint?.context ?? null, "handoff", call);
  });
}

/** Returns `ours` combined with the note of the line that is being merged, if any is. */
export async function withMergedNote(workspace: Workspace, ours: Handoff | null): Promise<Handoff | null> {
  const { session, call } = workspace;
  const source = sourceOf(workspace);
  if (!source) return ours;
  const merged = await orWarn(workspace, "hand-off note", async () => {
    const base = await readHandoff(session, lastShared(workspace, source.id)?.context ?? null, call);
    return mergeNotes(base, ours, await readHandoff(session, source.context, call));
  });
  return merged ?? ours;
}

/** Adds the conversations of the line that is being merged. One that has other turns on that line is added as a fork. */
export async function addMergedConversations(workspace: Workspace, parts: Map<string, Oid>): Promise<void> {
  const { session, call } = workspace;
  const source = sourceOf(workspace);
  if (!source) return;
  await orWarn(workspace, "conversations", async () => {
    const merged = await conversationsOnLine(session, { context: source.context, position: source.id }, call, {
      onlyHere: true,
    });
    for (const [id, theirs] of merged.parts) {
      const ours = parts.get(id);
      if (!ours) parts.set(id, theirs);
      else if (ours !== theirs && !(await includesTurnsOf(session.objects, ours, theirs)))
        parts.set(forkIdOf(id, (await outlineOf(session.objects, theirs)).origin), theirs);
    }
  });
}
