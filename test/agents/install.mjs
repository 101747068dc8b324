// Installs the pinned agents into WAYMARK_TEST_AGENTS, or .cache/agents. No package's install script runs.
import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";

const here = import.meta.dirname;
const target = resolve(process.env.WAYMARK_TEST_AGENTS ?? join(here, "../../.cache/agents"));
const lock = join(here, "package-lock.json");
// Written last, so that an interrupted install is done again.
const stamp = join(target, "installed.json");

if (!existsSync(stamp) || !readFileSync(stamp).equals(readFileSync(lock))) {
  mkdirSync(target, { recursive: true });
  rmSync(stamp, { force: true });
  for (const name of ["package.json", "package-lock.json"]) copyFileSync(join(here, name), join(target, name));
  const flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-bin-links", "--loglevel=error"];
  // `install` keeps to the lock file too; `ci` refuses it when a registry lacks an optional package for another platform.
  execFileSync("npm", ["install", ...flags], { cwd: target, stdio: "inherit" });
  copyFileSync(lock, stamp);
}
console.log(`the agents are installed in ${target}`);
