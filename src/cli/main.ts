// The commands that run at every turn are in this small bundle, and the rest in a second one: reading and
// defining them all would take as long as a save does.
import { checkpointCommands } from "./commands/checkpoints.ts";
import { workspaceCommands } from "./commands/workspace.ts";
import { runProgram } from "./program.ts";

const FREQUENT = ["save", "restore", "status", "undo"];

const args = process.argv.slice(2);
const name = args.find((arg, at) => !arg.startsWith("-") && args[at - 1] !== "-C");
if (FREQUENT.includes(name ?? "")) void runProgram([checkpointCommands, workspaceCommands]);
else require("./all-commands.cjs");
