// Loads the daemon from the code that the build has compiled: parsing and compiling it would take most of a start.
import { createRequire } from "node:module";
import { preloadSodium } from "../src/crypto/preload.ts";
import { runCompiled } from "../src/runtime/compiled.ts";

const require = createRequire(import.meta.url);
await preloadSodium(require);
await runCompiled<typeof import("./run.ts")>(import.meta.dirname, "daemon-code.js", require).run();
