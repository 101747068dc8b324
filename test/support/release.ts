// Builds release 1 from the project's history, once for each checkout.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { needs } from "./needs.ts";

const RELEASE_1 = "ea92621";
const PROJECT = join(import.meta.dirname, "..", "..");

/** Returns the path of release 1's command line. */
export function releaseOne(context) {
  const built = join(PROJECT, ".cache", `release-${RELEASE_1}`);
  if (!existsSync(built)) {
    const archive = spawnSync("git", ["archive", RELEASE_1], { cwd: PROJECT, maxBuffer: 2 ** 28 });
    needs(context, archive.status === 0, `this checkout's history does not reach release 1, ${RELEASE_1}`);
    mkdirSync(join(PROJECT, ".cache"), { recursive: true });
    const building = mkdtempSync(`${built}-`);
    execFileSync("tar", ["-x"], { cwd: building, input: archive.stdout });
    symlinkSync(join(PROJECT, "node_modules"), join(building, "node_modules"));
    execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: building });
    // Another test file may have built it meanwhile.
    if (existsSync(built)) rmSync(building, { recursive: true });
    else renameSync(building, built);
  }
  return join(built, "dist", "waymark.cjs");
}
