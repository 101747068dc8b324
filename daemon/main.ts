// Loads the daemon from the code that the build has compiled: parsing and compiling it would take most of a start.
import { createRequire } from "node:module";
import { join } from "node:path";
import { DIST, homeFolder } from "../src/api/home.ts";
import { withSodium } from "../src/crypto/preload.ts";
import { runCompiled } from "../src/runtime/compiled.ts";

const require = await withSodium(createRequire(import.meta.url));
const home = (): string => homeFolder(process.env);
await runCompiled<typeof import("./run.ts")>(join(DIST, "daemon-code.js"), home, require).run();
