import * as z from "zod";
import { HOUR } from "../runtime/durations.ts";
import { isDeeperThan } from "../text/json.ts";
import { WaymarkError } from "./errors.ts";
import { CheckpointId } from "./ids.ts";

export const Phase = z.enum([
  "start",
  "before-model",
  "after-model",
  "during-tool",
  "after-tool",
  "iteration-end",
  "awaiting-approval",
  "error",
  "end",
]);
export type Phase = z.infer<typeof Phase>;

/** Who made a run: `loop` for a user's own loop, `adk` for the ADK service. Each kind has its own set of run names. */
export const RunKind = z.enum(["loop", "adk"]);
export type RunKind = z.infer<typeof RunKind>;

export const RunName = z.string().min(1).max(1000);
export const StepId = z.string().regex(/^[\w-]{16,64}$/);

export const ToolCall = z.object({
  id: z.string().min(1).max(200),
  name: z.string().min(1).max(200),
  input: z.unknown().optional(),
});
export type ToolCall = z.infer<typeof ToolCall>;

/** A record of how far a run got. It holds none of the run's state, so it can sync even when the state must not. */
export const RunStep = z.object({
  id: StepId,
  kind: RunKind,
  name: RunName,
  /** Goes up each time that the name is started or resumed, so the newest process outranks an earlier one. */
  attempt: z.int().min(1),
  /** The attempt in which this run started. Earlier ones were other runs of the same name. */
  since: z.int().min(1),
  sequence: z.int().min(1),
  phase: Phase,
  awaitsApproval: z.boolean(),
  /** The tool calls that have begun, and whose outcome the state does not hold. */
  calls: z.array(ToolCall.omit({ input: true })),
  /** False for a step that only takes the run over, or ends it. */
  saved: z.boolean(),
  /** Null where the state is in a capture, or nowhere. */
  checkpoint: CheckpointId.nullable(),
  time: z.int().min(0).max(8.64e15),
  /** Null for never. */
  expires: z.int().min(0).max(8.64e15).nullable(),
});
export type RunStep = z.infer<typeof RunStep>;

export const DEFAULT_EXPIRY_MS = HOUR;

const MIB = 2 ** 20;
/** The largest size of each part of a save, as JSON. Together they fit in one request. */
export const MOST_BYTES = { state: 64 * MIB, messages: 48 * MIB, calls: 8 * MIB };
export type RunField = keyof typeof MOST_BYTES;

/** How deep the state, the list of messages and the list of calls may each be nested. */
const DEEPEST = 500;

export function checkDepth(field: RunField, value: unknown): void {
  if (!isDeeperThan(DEEPEST, value)) return;
  throw new WaymarkError(
    "state-too-large",
    `the run's ${field} is nested more than ${DEEPEST} deep`,
    "flatten it; the previous checkpoint is intact",
  );
}

export function checkSize(field: RunField, bytes: number): void {
  if (bytes <= MOST_BYTES[field]) return;
  throw new WaymarkError(
    "state-too-large",
    `the run's ${field} would take ${Math.ceil((bytes / MIB) * 10) / 10} MiB as JSON, and the limit is ${MOST_BYTES[field] / MIB} MiB`,
    "keep large data in files of the workspace, which are saved too; the previous checkpoint is intact",
  );
}
