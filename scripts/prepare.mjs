// npm runs this before it packs, and to install from git. For a global install it does so without the dependencies.
import { existsSync } from "node:fs";
import { basename, join } from "node:path";

const root = join(import.meta.dirname, "..");
const { npm_config_global: global, npm_config_install_links: copies } = process.env;
if (global === "true" && copies !== "true" && basename(root).startsWith("git-clone")) {
  console.error("npm would leave `waymark` as a link to a clone that it then deletes: add --install-links");
  process.exit(1);
}

process.argv.push("--types");
await import(existsSync(join(root, "node_modules")) ? "./build.mjs" : "./ready.mjs");
