import * as z from "zod";
import { Cwd, operation } from "../fields/operation.ts";

const CommandsReport = z.object({
  path: z.string(),
  init: z.array(z.string()),
  run: z.array(z.string()),
  fingerprint: z.string().describe("Names this exact text of `init` and `run`"),
  approved: z.boolean(),
  commands: z
    .array(
      z.object({
        kind: z.enum(["init", "run"]),
        text: z.string(),
        state: z.enum(["waiting", "running", "done", "failed", "stopped"]),
        pid: z.int().nullable(),
        exitCode: z.int().nullable(),
        output: z.string().describe("The last 64 KiB"),
      }),
    )
    .describe("While any still runs, these may be of an earlier text"),
});

export const projectCommandsOperations = {
  commands: operation("The project's commands, and how they stand", { cwd: Cwd }, CommandsReport),
  approveCommands: operation(
    "Let the text that the user was shown run in this workspace; it starts nothing",
    { cwd: Cwd, fingerprint: z.string() },
    CommandsReport,
  ),
  revokeCommands: operation("Take back a workspace's approvals, and stop its commands", { cwd: Cwd }, CommandsReport),
  startCommands: operation(
    "Run the `init` commands, then start the `run` commands afresh",
    { cwd: Cwd },
    CommandsReport,
  ),
  stopCommands: operation("Stop the project's commands until they are started again", { cwd: Cwd }, CommandsReport),
};
