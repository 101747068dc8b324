import { runProgram } from "./program/program.ts";

/** The commands that agents and people run all the time. Only the module of the one that runs is loaded. */
const COMMANDS = {
  save: () => import("./commands/checkpoints/save.ts"),
  restore: () => import("./commands/checkpoints/restore.ts"),
  status: () => import("./commands/checkpoints/status.ts"),
  undo: () => import("./commands/checkpoints/undo.ts"),
  log: () => import("./commands/reading/log.ts"),
  show: () => import("./commands/reading/show.ts"),
  diff: () => import("./commands/reading/diff.ts"),
  hook: () => import("./commands/agent/hook.ts"),
};

export type Frequent = keyof typeof COMMANDS;

export async function run(name: Frequent): Promise<void> {
  await runProgram([await COMMANDS[name]()]);
  // Exit as soon as all output is written, because Node's own shutdown takes a few milliseconds.
  if (process.stdout.writableLength === 0 && !process.stdout.errored) process.exit();
}
