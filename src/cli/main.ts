// The commands that run at every turn are in this small bundle, and the rest in a second one: reading and
// defining them all would take as long as a save does.
import { checkpointCommands } from "./commands/checkpoints.ts";
import { hookCommands } from "./commands/hook.ts";
import { workspaceCommands } from "./commands/workspace.ts";
import { runProgram } from "./program.ts";

const FREQUENT = [
  { names: ["save", "restore"], commands: checkpointCommands },
  { names: ["status", "undo"], commands: workspaceCommands },
  { names: ["hook"], commands: hookCommands },
];

/** Left to itself, Node takes a few milliseconds to tidy up. */
function exitOnceWritten(): void {
  if (process.stdout.writableLength === 0 && !process.stdout.errored) process.exit();
}

const args = process.argv.slice(2);
const name = args.find((arg, at) => !arg.startsWith("-") && args[at - 1] !== "-C");
const frequent = FREQUENT.find(({ names }) => names.includes(name ?? ""));
if (frequent) void runProgram([frequent.commands]).then(exitOnceWritten);
else require("./all-commands.cjs");
