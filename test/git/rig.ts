import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { Git } from "../../src/git/process/git.ts";
import { write } from "../support/world.ts";

const [major, minor] = /(\d+)\.(\d+)/
  .exec(execFileSync("git", ["version"]).toString())
  .slice(1)
  .map(Number);

/** Whether the git on the PATH is at least 2.`wanted`. */
export const gitHas = (wanted) => major > 2 || minor >= wanted;

/** Options of `git init` for each way of storing refs that the git on the PATH has. */
export const REF_STORAGES = [["files", []], ...(gitHas(45) ? [["reftable", ["--ref-format=reftable"]]] : [])];

/** A `Git`, and the commands that it has run, by git's own trace. */
export function tracedGit(trace) {
  const commands = () => (existsSync(trace) ? readFileSync(trace, "utf8").split("\n").filter(Boolean) : []);
  return { git: new Git({ ...process.env, GIT_TRACE: trace }), commands };
}

/** Runs a git command that stops halfway, as at a conflict. */
export function gitStops(cwd, ...args) {
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  if (spawnSync("git", [...identity, ...args], { cwd }).status === 0) throw new Error(`git ${args[0]} did not stop`);
}

/** A `PATH` whose git does not know `GIT_NO_LAZY_FETCH`, like the first builds of 2.39. */
export function withOlderGit(here) {
  const real = execFileSync("sh", ["-c", "command -v git"]).toString().trim();
  write(here.root, { "older/git": `#!/bin/sh\nunset GIT_NO_LAZY_FETCH\nexec "${real}" "$@"\n` }, 0o755);
  return { PATH: `${here.path("older")}:${process.env.PATH}` };
}
