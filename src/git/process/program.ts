// Chooses which `git` to run, since each caller has a `PATH` of its own.
import { spawnSync } from "node:child_process";
import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { join } from "node:path";

export const OLDEST = { major: 2, minor: 39 };

export function isRecentEnough(version: string): boolean {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  return major > OLDEST.major || (major === OLDEST.major && minor >= OLDEST.minor);
}

/** Drops the relative entries of a `PATH`, which would find programs among the workspace's files. */
export const withoutRelativeEntries = (path: string): string =>
  path
    .split(":")
    .filter((entry) => entry.startsWith("/"))
    .join(":");

function isProgram(file: string): boolean {
  try {
    if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

const gitOn = (path = "/usr/bin:/bin"): string | undefined =>
  withoutRelativeEntries(path)
    .split(":")
    .map((folder) => join("/", folder, "git"))
    .find(isProgram);

/** The programs that have said that they are recent enough, or that they are not. */
const verdicts = new Map<string, boolean>();

function isUsable(program: string, path: string | undefined): boolean {
  const known = verdicts.get(program);
  if (known !== undefined) return known;
  const { stdout } = spawnSync(program, ["version"], {
    cwd: "/",
    env: { PATH: path },
    timeout: 2000,
    encoding: "utf8",
  });
  const version = /^git version (\S+)/.exec(stdout ?? "")?.[1];
  // A wrapper may need more of its environment than it got here, so only a version that is too old counts against it.
  verdicts.set(program, version === undefined || isRecentEnough(version));
  return isUsable(program, path);
}

/** Returns the git on `path`. If there is none, or it is too old, it returns the one on the daemon's `ownPath`. */
export function gitProgram(path: string | undefined, ownPath: string | undefined): string | undefined {
  const found = gitOn(path);
  if (path === ownPath) return found;
  const own = gitOn(ownPath);
  if (!found || !own) return found ?? own;
  return realpathSync(found) === realpathSync(own) || isUsable(found, path) ? found : own;
}
