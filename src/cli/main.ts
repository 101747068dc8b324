// The commands that run at every turn are in a small bundle that the build has compiled, and the rest in a second one:
// reading, compiling and defining them all would take longer than a save does.
import { join } from "node:path";
import { DIST, homeFolder } from "../api/home.ts";
import { runCompiled } from "../runtime/compiled.ts";
import type { Frequent } from "./frequent-commands.ts";

const FREQUENT = ["save", "restore", "status", "undo", "log", "show", "diff", "hook"] as const satisfies Frequent[];

const args = process.argv.slice(2);
const at = args.findIndex((arg, index) => !arg.startsWith("-") && args[index - 1] !== "-C");
const name = FREQUENT.find((one) => one === args[at]);
// `restore` with no ref opens the picker. That needs `import()`, which the compiled bundle cannot use.
const mayPick = name === "restore" && (args[at + 1] ?? "-").startsWith("-");
// Help that is asked for before the command is the whole program's.
const listsCommands = args.slice(0, at).some((arg) => arg === "-h" || arg === "--help");
const home = (): string => homeFolder(process.env);
if (name && !mayPick && !listsCommands)
  runCompiled<typeof import("./frequent-commands.ts")>(join(DIST, "frequent-commands.js"), home, require).run(name);
else require("./all-commands.cjs");
