import { MAIN, messagesIn, withoutMarks } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import { chunksOf } from "./chunks.ts";
import { type ContextNow, contextNow } from "./current-context.ts";
import { outlineOf } from "./stored.ts";

/**
 * Says whether the main transcript has messages that the position's lacks. New bytes are not enough: agents write
 * bookkeeping as they exit, which is not worth a checkpoint.
 */
export async function hasNewMessages(
  { session: { objects } }: Workspace,
  { part, before }: ContextNow,
): Promise<boolean> {
  if (part === null) return false;
  const mainChunks = async (of: Oid | null): Promise<Oid[]> => {
    const main = of && (await outlineOf(objects, of)).files.get(MAIN);
    return main ? chunksOf(objects, main) : [];
  };
  const { origin } = await outlineOf(objects, part);
  const known = new Set(await mainChunks(before));
  for (const chunk of await mainChunks(part)) {
    if (known.has(chunk)) continue;
    if (messagesIn(origin.agent, withoutMarks(await objects.read(chunk, "blob"), origin)).length > 0) return true;
  }
  return false;
}

/** Says whether an agent has had turns here that the position lacks. It fetches nothing, and so may miss some. */
export async function hasUnsavedTurns(workspace: Workspace): Promise<boolean> {
  const { session, position } = workspace;
  const context = position && session.timeline.checkpoint(position)?.context;
  if (context && !(await session.localObjects.holds([context]))) return false;
  const now = await contextNow(workspace);
  return now.isNew && (now.hasOtherTurns || hasNewMessages(workspace, now));
}
