import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CONFLICT_KINDS } from "../../domain/conflict-kinds.ts";
import { CheckpointId, Oid } from "../../domain/ids.ts";
import { anchorId, Contents } from "../../timeline/facts.ts";
import { type Session, treesOf } from "../core/session.ts";
import { lagsBehind } from "../core/workspace.ts";

// The timeline says which checkpoints are pending. The rest of an update's state is here, and stays on the device.

const Decision = z.discriminatedUnion("kind", [
  z.object({ kind: z.enum(["merged", "yours", "theirs"]) }),
  z.object({ kind: z.literal("suggestion"), name: z.string() }),
  z.object({ kind: z.literal("edited"), text: z.string() }),
]);

/** The user's answer for one file. `regions` is keyed by each region's index. Texts are bytes, as latin1. */
export const Answer = z.object({
  decision: Decision.nullable(),
  regions: z.record(z.string(), z.string()),
  skipped: z.boolean(),
});
export type Answer = z.infer<typeof Answer>;
export const UNANSWERED: Answer = { decision: null, regions: {}, skipped: false };

/** One replay: the change from `base` to `yours`, made again on `theirs`. */
export const ReplayStep = z.object({
  /** Null for the workspace's unsaved changes, and for a capture. */
  checkpoint: CheckpointId.nullable(),
  base: Contents,
  yours: Contents,
  theirs: Contents,
});
export type ReplayStep = z.infer<typeof ReplayStep>;

export const Automation = z.enum(["auto", "suggest-only", "off"]);
export type Automation = z.infer<typeof Automation>;

/** Where an update awaits decisions. */
const Stop = z.object({
  anchor: Oid,
  root: z.string(),
  step: ReplayStep,
  automation: Automation,
  files: z.array(z.object({ key: z.string(), path: z.string(), kind: z.enum(CONFLICT_KINDS), answer: Answer })),
});
export type Stop = z.infer<typeof Stop>;

/** The decisions that were applied on the way to one anchor. */
const PastDecisions = z.object({
  anchor: Oid,
  files: z.record(z.string(), Answer),
  regions: z.record(z.string(), z.string()),
  /** For a file or region of the base, the checkpoints at which it was chosen over the session's. */
  yielded: z.record(z.string(), z.array(CheckpointId)),
});
export type PastDecisions = z.infer<typeof PastDecisions>;

const stopPin = (session: string): string => `update/${session}`;

export const UPDATE_STOPS = defineTable({
  name: "update-stops",
  owner: "update",
  scope: "session",
  row: Stop,
  rootOf: ([, { root }]) => root,
  movedTo: ([key, stop], root) => [key, { ...stop, root }],
  pinOf: ([session]) => stopPin(session),
});
export const UPDATE_DECISIONS = defineTable({
  name: "update-decisions",
  owner: "update",
  scope: "session",
  row: PastDecisions,
});

/** Loads the session's stop. Null if there is none, or if another device, a drop or a restore has made it obsolete. */
export async function loadStop(session: Session): Promise<Stop | null> {
  const stop = await session.device.table(UPDATE_STOPS).get(session.id);
  if (stop?.anchor !== anchorId(session.anchor)) return null;
  if (stop.step.checkpoint) return session.timeline.pending().includes(stop.step.checkpoint) ? stop : null;
  const record = session.device.workspaces.get(stop.root);
  return record?.session === session.id && lagsBehind(record, session) ? stop : null;
}

export function setStop(session: Session, stop: Stop | null): Change[] {
  return [
    stop
      ? session.device.table(UPDATE_STOPS).put(session.id, stop)
      : session.device.table(UPDATE_STOPS).delete(session.id),
    session.localObjects.pin(stopPin(session.id), stop ? treesOf(stop.step.yours) : []),
  ];
}

export async function loadPastDecisions(session: Session): Promise<PastDecisions> {
  const [pastDecisions, anchor] = [
    await session.device.table(UPDATE_DECISIONS).get(session.id),
    anchorId(session.anchor),
  ];
  return pastDecisions?.anchor === anchor ? pastDecisions : { anchor, files: {}, regions: {}, yielded: {} };
}

export function setPastDecisions(session: Session, pastDecisions: PastDecisions): Change {
  return session.device.table(UPDATE_DECISIONS).put(session.id, pastDecisions);
}
