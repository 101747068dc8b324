// Keeps a workspace's conversations between one look at its transcripts and the next, so that each look reads only the
// transcripts that have changed. They are to a checkpoint's conversations what unsaved files are to its files.
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { Oid } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import { type Conversations, writeConversations } from "./collection.ts";
import { lastSwitch } from "./current.ts";
import { waitingKey } from "./handoff-note.ts";

const Unsaved = z.object({
  /** A `conversations` part and the current one's id. Null while the workspace has just those of its position. */
  held: z.object({ tree: Oid.nullable(), current: z.string().nullable() }).nullable(),
  /** The transcript of the current conversation. */
  transcript: z.string().nullable(),
  /** When that got its last prompt, or 0 if it has had none since a switch. */
  prompted: z.number(),
  /** When every conversation was last replaced, as by a restore. A transcript needs a later prompt to count again. */
  replaced: z.number(),
});
export type Unsaved = z.infer<typeof Unsaved>;

const pinOf = (key: string): string => `conversations/${key}`;

export const UNSAVED = defineTable({
  name: "unsaved-conversations",
  owner: "conversation",
  scope: "session",
  row: Unsaved,
  rootOf: ([key]) => key.slice(key.indexOf("/") + 1),
  movedTo: ([key, row], root) => [key.slice(0, key.indexOf("/") + 1) + root, row],
  pinOf: ([key]) => pinOf(key),
});

export async function unsavedOf(workspace: Workspace): Promise<Unsaved> {
  const row = await workspace.device.table(UNSAVED).get(waitingKey(workspace));
  if (row) return row;
  const last = await lastSwitch(workspace);
  return { held: null, transcript: last?.transcript ?? null, prompted: 0, replaced: last?.time ?? 0 };
}

export function putUnsaved(workspace: Workspace, row: Unsaved): Change[] {
  const key = waitingKey(workspace);
  return [
    workspace.device.table(UNSAVED).put(key, row),
    workspace.session.localObjects.pin(pinOf(key), row.held?.tree ? [row.held.tree] : []),
  ];
}

/** Returns the changes that make `conversations` the workspace's, at a switch. */
export async function replaceUnsaved(
  workspace: Workspace,
  conversations: Conversations,
  { transcript, sparesOthers }: { transcript: string | null; sparesOthers: boolean },
): Promise<Change[]> {
  const held = {
    tree: await writeConversations(workspace.session.objects, conversations),
    current: conversations.current,
  };
  const replaced = sparesOthers ? (await unsavedOf(workspace)).replaced : workspace.device.clock.now();
  return putUnsaved(workspace, { held, transcript, prompted: 0, replaced });
}

export const setCurrentTranscript = async (workspace: Workspace, transcript: string): Promise<Change[]> =>
  putUnsaved(workspace, { ...(await unsavedOf(workspace)), transcript });
