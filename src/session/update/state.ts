import * as z from "zod";
import { CONFLICT_KINDS } from "../../conflict-kinds.ts";
import { CheckpointId, Oid } from "../../ids.ts";
import { type Change, Table } from "../../store/database.ts";
import { anchorId, Contents } from "../../timeline/facts.ts";
import { type Session, treesOf } from "../session.ts";

// The timeline says what is pending. This is the rest, which stays on the device: the decisions.

export const Decision = z.discriminatedUnion("kind", [
  z.object({ kind: z.enum(["merged", "yours", "theirs"]) }),
  z.object({ kind: z.literal("suggestion"), name: z.string() }),
  z.object({ kind: z.literal("edited"), text: z.string() }),
]);
export type Decision = z.infer<typeof Decision>;

/** What has been said about one file. `regions` is by position. Texts are bytes, as latin1. */
export const Answer = z.object({
  decision: Decision.nullable(),
  regions: z.record(z.string(), z.string()),
  skipped: z.boolean(),
});
export type Answer = z.infer<typeof Answer>;
export const UNANSWERED: Answer = { decision: null, regions: {}, skipped: false };

/** One replay: the change from `base` to `yours`, made again on `theirs`. */
export const Step = z.object({
  /** Null for the workspace's unsaved changes, and for a capture. */
  checkpoint: CheckpointId.nullable(),
  base: Contents,
  yours: Contents,
  theirs: Contents,
});
export type Step = z.infer<typeof Step>;

export const Automation = z.enum(["auto", "suggest-only", "off"]);
export type Automation = z.infer<typeof Automation>;

/** Where an update awaits decisions. */
const Stop = z.object({
  anchor: Oid,
  root: z.string(),
  step: Step,
  automation: Automation,
  files: z.array(z.object({ key: z.string(), path: z.string(), kind: z.enum(CONFLICT_KINDS), answer: Answer })),
});
export type Stop = z.infer<typeof Stop>;

/** The decisions that were applied on the way to one anchor. */
const Memory = z.object({
  anchor: Oid,
  files: z.record(z.string(), Answer),
  regions: z.record(z.string(), z.string()),
  /** For a file or region of the base, the checkpoints at which it was chosen over the session's. */
  yielded: z.record(z.string(), z.array(CheckpointId)),
});
export type Memory = z.infer<typeof Memory>;

const stops = ({ device }: Session): Table<Stop> => new Table(device.database, "update-stops", Stop);
const memories = ({ device }: Session): Table<Memory> => new Table(device.database, "update-decisions", Memory);

/** Null too once another device, a drop or a restore has made the question moot. */
export async function loadStop(session: Session): Promise<Stop | null> {
  const stop = await stops(session).get(session.id);
  if (stop?.anchor !== anchorId(session.anchor)) return null;
  if (stop.step.checkpoint) return session.timeline.pending().includes(stop.step.checkpoint) ? stop : null;
  const record = session.device.workspaces.get(stop.root);
  return record?.session === session.id && anchorId(record.anchor) !== stop.anchor ? stop : null;
}

export function setStop(session: Session, stop: Stop | null): Change[] {
  return [
    stop ? stops(session).put(session.id, stop) : stops(session).delete(session.id),
    session.holdings.pin(`update/${session.id}`, stop ? treesOf(stop.step.yours) : []),
  ];
}

export async function loadMemory(session: Session): Promise<Memory> {
  const [memory, anchor] = [await memories(session).get(session.id), anchorId(session.anchor)];
  return memory?.anchor === anchor ? memory : { anchor, files: {}, regions: {}, yielded: {} };
}

export function setMemory(session: Session, memory: Memory): Change {
  return memories(session).put(session.id, memory);
}
