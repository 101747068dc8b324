import type { RunRelayed } from "../api/relay.ts";
import { type Frequent, frequentName } from "./frequent-name.ts";
import type { CommandModule } from "./program/command.ts";
import { parseAndRun, runProgram } from "./program/program.ts";
import { NeedsNode, RelayedTerminal } from "./relay/relayed-terminal.ts";

/** The commands that agents and people run all the time. Only the module of the one that runs is loaded. */
const COMMANDS: Record<Frequent, () => Promise<CommandModule>> = {
  save: () => import("./commands/checkpoints/save.ts"),
  restore: () => import("./commands/checkpoints/restore.ts"),
  status: () => import("./commands/checkpoints/status.ts"),
  undo: () => import("./commands/checkpoints/undo.ts"),
  log: () => import("./commands/reading/log.ts"),
  show: () => import("./commands/reading/show.ts"),
  diff: () => import("./commands/reading/diff.ts"),
  hook: () => import("./commands/agent/hook.ts"),
};

/** Those that may run in the daemon, because they use only their `Terminal`. `relay/launcher.sh` lists them too. */
const RELAYED: Frequent[] = ["save", "restore", "status", "undo"];

export async function run(name: Frequent): Promise<void> {
  await runProgram([await COMMANDS[name]()]);
  // Exit as soon as all output is written, because Node's own shutdown takes a few milliseconds.
  if (process.stdout.writableLength === 0 && !process.stdout.errored) process.exit();
}

export const runRelayed: RunRelayed = async (command, host) => {
  const name = frequentName(command.args);
  if (!name || !RELAYED.includes(name)) return null;
  const terminal = new RelayedTerminal(command, host);
  try {
    // Help is wrapped to the width of a real terminal, so Node prints it, and Commander's errors with it.
    return (await parseAndRun([await COMMANDS[name]()], terminal, command.args)) ? null : terminal.exitCode;
  } catch (error) {
    if (error instanceof NeedsNode) return null;
    throw error;
  }
};
