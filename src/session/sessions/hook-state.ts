import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";

/** A turn whose prompt hook has run, and whose turn hook has not. */
const OpenTurn = z.object({
  /** Names the conversation: its agent and its transcript. */
  conversation: z.string(),
  prompt: z.string().nullable(),
  time: z.number(),
});
export type OpenTurn = z.infer<typeof OpenTurn>;

/** Failures in a row, and the codes of those that the user has been told of. */
export const Trouble = z.object({ count: z.int(), told: z.array(z.string()) });
export type Trouble = z.infer<typeof Trouble>;

const HookFailure = Trouble.extend({
  code: z.string(),
  message: z.string(),
  hint: z.string(),
  /** It was an autosave that failed, and not a capture. */
  saving: z.boolean(),
  position: CheckpointId.nullable(),
});
export type HookFailure = z.infer<typeof HookFailure>;

const HookState = z.object({
  /** Null if the hook could not start one. */
  session: SessionId.nullable(),
  openTurns: z.array(OpenTurn),
  failure: HookFailure.nullable(),
});
export type HookState = z.infer<typeof HookState>;

/** What one hook in a workspace leaves for the next. */
export const HOOK_STATES = defineTable({
  name: "hook-states",
  owner: "sessions",
  scope: "workspace",
  row: HookState,
  sessionOf: ({ session }) => session,
});

/** The spaces whose sync was failing at the last turn. */
export const SYNC_TROUBLES = defineTable({ name: "sync-troubles", owner: "sessions", scope: "space", row: Trouble });

/**
 * Reads the state of the session that is open in `root`. A failure is over once the workspace has saved or moved. A turn
 * stays open when git switches branches under it, and so goes on in another session.
 */
export async function hookState(device: Device, root: string, workspace: Workspace | null): Promise<HookState> {
  const [row, session] = [await device.table(HOOK_STATES).get(root), workspace?.session.id ?? null];
  if (!row || row.session !== session) return { session, openTurns: row?.openTurns ?? [], failure: null };
  return row.failure?.position === (workspace?.position ?? null) ? row : { ...row, failure: null };
}

/** Stores the state, unless it is unchanged, in one step with `others`. A state with nothing in it takes no row. */
export async function storeHookState(device: Device, root: string, state: HookState, others: Change[]): Promise<void> {
  const table = device.table(HOOK_STATES);
  const row = state.openTurns.length > 0 || state.failure ? state : undefined;
  const own = isDeepStrictEqual(row, await table.get(root)) ? [] : [row ? table.put(root, row) : table.delete(root)];
  if (own.length + others.length > 0) await device.database.write([...own, ...others]);
}
