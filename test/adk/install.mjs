// Installs the pinned @google/adk into WAYMARK_TEST_ADK, or .cache/adk. No package's install script runs.
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";

const target = resolve(process.env.WAYMARK_TEST_ADK ?? join(import.meta.dirname, "../../.cache/adk"));
mkdirSync(target, { recursive: true });
for (const name of ["package.json", "package-lock.json"])
  copyFileSync(join(import.meta.dirname, name), join(target, name));
execFileSync("npm", ["install", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"], {
  cwd: target,
  stdio: "inherit",
});
console.log(`ADK is installed in ${target}`);
