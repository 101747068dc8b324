import * as z from "zod";
import { DEFAULT_EXPIRY_MS, Phase, RunKind, RunName, StepId, ToolCall } from "../../domain/run-step.ts";
import { Cwd, checkoutResult, Id, locator, operation, Time, Title } from "../fields/operation.ts";

export const RunSummary = z.object({
  name: z.string(),
  session: Id,
  sessionName: z.string(),
  step: Id.describe("Its newest step"),
  phase: Phase,
  awaitsApproval: z.boolean(),
  inFlight: z.array(ToolCall.omit({ input: true })),
  shared: z.boolean().describe("Other devices can see it"),
  updated: Time,
  expires: Time.nullable(),
});
export type RunSummary = z.infer<typeof RunSummary>;

const kind = RunKind.default("loop");
const key = { kind, name: RunName };
const step = StepId.describe("A new random id for the step that this adds");
const expiresAfterMs = z.int().min(1).nullable().default(DEFAULT_EXPIRY_MS).describe("Null for never");
const flag = (meaning: string, usual = false): z.ZodDefault<z.ZodBoolean> =>
  z.boolean().default(usual).describe(meaning);

export const runsOperations = {
  runs: operation(
    "The unfinished durable runs, the most recently active first, with counts by phase",
    {
      ...locator,
      kind,
      prefix: z.string().optional().describe("Only names that start so"),
      all: z.boolean().optional().describe("Those of every session"),
      pull: z.boolean().optional().describe("Asks the store for news first, if it can be reached"),
    },
    z.object({ runs: z.array(RunSummary), counts: z.record(Phase.exclude(["end"]), z.int()) }),
  ),
  runSave: operation(
    "Save a run's state and messages with the files; repeating it with the same `step` adds nothing",
    {
      cwd: Cwd,
      ...key,
      step,
      after: StepId.nullable().describe("The run's newest step, or null to start it"),
      phase: Phase,
      title: Title.optional(),
      state: z.unknown().default(null),
      messages: z.array(z.unknown()).default([]),
      calls: z.array(ToolCall).max(1000).default([]).describe("Begun, and with no outcome in the state"),
      sync: flag("Makes a checkpoint, not a capture"),
      shared: flag("Tells other devices of the step, even if its state stays here"),
      appendTo: StepId.optional().describe("The messages are added to those of this earlier step"),
      keepEarlier: flag("Clears none of the run's earlier captures"),
      filesOf: StepId.optional().describe("Puts back the files of this earlier step first"),
      rewoundTurns: z.int().min(0).optional().describe("Marks the step as a rewind of this many turns, for `audit`"),
      expiresAfterMs,
    },
    z.object({ run: RunSummary, checkpoint: Id.nullable(), capture: Id.nullable() }),
  ),
  runRead: operation(
    "The newest state of an unfinished run that can be read",
    { ...locator, ...key, before: StepId.optional().describe("Looks only at earlier steps than this") },
    z.object({
      run: RunSummary,
      skipped: z.array(z.object({ step: Id, phase: Phase, reason: z.string() })),
      found: z
        .object({
          step: Id,
          phase: Phase,
          awaitsApproval: z.boolean(),
          state: z.unknown(),
          messages: z.array(z.unknown()),
          inFlight: z.array(ToolCall),
        })
        .nullable(),
    }),
  ),
  runResume: operation(
    "Take a run over, and put back the files of one of its steps",
    {
      cwd: Cwd,
      ...key,
      step,
      after: StepId.describe("The run's newest step"),
      from: StepId.describe("The step whose state the caller has read"),
      automatic: flag("Nobody asked, so a run that awaits approval is refused", true),
      restoreFiles: flag("False leaves the files as they are", true),
      expiresAfterMs,
    },
    z.object({ run: RunSummary, ...checkoutResult }),
  ),
  runDiscard: operation(
    "End a run where it stands, and clear its state from this device's captures",
    { ...locator, ...key },
    z.object({ name: z.string() }),
  ),
};
