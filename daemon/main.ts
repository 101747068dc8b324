// Loads the daemon from the code that the build has compiled: parsing and compiling it would take most of a start.
import { createRequire } from "node:module";
import { runCompiled } from "../src/runtime/compiled.ts";

const require = createRequire(import.meta.url);
// A compiled bundle cannot wait while it loads, so libsodium must be ready before.
await require("libsodium-wrappers").ready;
await runCompiled<typeof import("./run.ts")>(import.meta.dirname, "daemon-code.js", require).run();
