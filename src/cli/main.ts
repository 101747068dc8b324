// The commands that run at every turn are in a small bundle that the build has compiled, and the rest in a second one:
// reading, compiling and defining them all would take longer than a save does.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";
import type { Frequent } from "./frequent-commands.ts";

const FREQUENT = ["save", "restore", "status", "undo", "log", "show", "diff", "hook"] as const satisfies Frequent[];

/**
 * Runs a command from the small bundle. Another Node than the build's finds no compiled code, and compiles the source.
 */
function runFrequent(name: Frequent): void {
  const filename = join(import.meta.dirname, "frequent-commands.js");
  const compiled = `${filename}.${process.version}-${process.platform}-${process.arch}`;
  const cachedData = existsSync(compiled) ? readFileSync(compiled) : undefined;
  const script = new Script(readFileSync(filename, "utf8"), { filename, cachedData });
  script
    .runInThisContext()(require, import.meta.dirname)
    .run(name);
}

const args = process.argv.slice(2);
const at = args.findIndex((arg, index) => !arg.startsWith("-") && args[index - 1] !== "-C");
const name = FREQUENT.find((one) => one === args[at]);
// `restore` with no ref opens the picker. That needs `import()`, which the compiled bundle cannot use.
const mayPick = name === "restore" && (args[at + 1] ?? "-").startsWith("-");
// Help that is asked for before the command is the whole program's.
const listsCommands = args.slice(0, at).some((arg) => arg === "-h" || arg === "--help");
if (name && !mayPick && !listsCommands) runFrequent(name);
else require("./all-commands.cjs");
