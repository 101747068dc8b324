// Installs what the benchmarks measure: Waymark from its tarball, and its peers from conda-forge.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";

const TOP = resolve(import.meta.dirname, "../..");
const QUIET = { cwd: TOP, stdio: ["ignore", "ignore", "inherit"] };

/** Packs Waymark and installs it under `prefix`, as a user would. Returns the variables that name it for `rig.ts`. */
export function installPackage(prefix) {
  mkdirSync(prefix, { recursive: true });
  execFileSync("npm", ["pack", "--loglevel=error", "--pack-destination", prefix], QUIET);
  const tarball = readdirSync(prefix).find((name) => name.endsWith(".tgz"));
  const flags = ["--global", "--prefix", prefix, "--loglevel=error", "--no-audit", "--no-fund"];
  execFileSync("npm", ["install", ...flags, join(prefix, tarball)], QUIET);
  return {
    WAYMARK_BENCH_PACKAGE: join(prefix, "lib/node_modules/waymark"),
    WAYMARK_BENCH_COMMAND: join(prefix, "bin/waymark"),
  };
}

/** Installs jj and restic in .cache/conda/peers, unless they are there. */
export function installPeers() {
  const prefix = join(TOP, ".cache/conda/peers");
  if (["jj", "restic"].every((name) => existsSync(join(prefix, "bin", name)))) return;
  const flags = ["--yes", "--quiet", "--prefix", prefix, "--override-channels", "-c", "conda-forge"];
  execFileSync("micromamba", ["create", ...flags, "jujutsu=0.40", "restic=0.18"], QUIET);
}
