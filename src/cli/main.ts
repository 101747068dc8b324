// The commands that run at every turn are in a small bundle that the build has compiled, and the rest in a second one:
// reading, compiling and defining them all would take longer than a save does.
import { join } from "node:path";
import { DIST, homeFolder } from "../api/home.ts";
import { runCompiled } from "../runtime/compiled.ts";
import { frequentName } from "./frequent-name.ts";

// The launcher passes on the variables that its shell has dropped.
let dropped = "";
for (let part = 0; process.env[`WAYMARK_DROPPED_${part}`]; part++) {
  dropped += process.env[`WAYMARK_DROPPED_${part}`];
  delete process.env[`WAYMARK_DROPPED_${part}`];
}
if (dropped !== "") {
  const variables = Buffer.from(dropped, "base64").toString();
  for (const [, name = "", value] of variables.matchAll(/([^\0=]+)=([^\0]*)/g)) process.env[name] = value;
}

const name = frequentName(process.argv.slice(2));
const home = (): string => homeFolder(process.env);
if (name)
  runCompiled<typeof import("./frequent-commands.ts")>(join(DIST, "frequent-commands.js"), home, require).run(name);
else require("./all-commands.cjs");
