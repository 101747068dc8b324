import { checkpointCommands } from "./commands/checkpoints.ts";
import { historyCommands } from "./commands/history.ts";
import { hookCommands } from "./commands/hook.ts";
import { workspaceCommands } from "./commands/workspace.ts";
import { runProgram } from "./program.ts";

const DEFINED_IN = {
  save: checkpointCommands,
  restore: checkpointCommands,
  status: workspaceCommands,
  undo: workspaceCommands,
  log: historyCommands,
  show: historyCommands,
  diff: historyCommands,
  hook: hookCommands,
};

export type Frequent = keyof typeof DEFINED_IN;

export async function run(name: Frequent): Promise<void> {
  await runProgram([DEFINED_IN[name]]);
  // Left to itself, Node takes a few milliseconds to tidy up.
  if (process.stdout.writableLength === 0 && !process.stdout.errored) process.exit();
}
