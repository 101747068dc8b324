// jj with watchman, the quickest peer at snapshots of a working tree.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { cloneOf, peer, run } from "./rig.ts";

/** Runs `work` with jj in a clone of its own, since jj moves git's `HEAD`. Its watchman keeps everything in `folder`. */
export async function withJj(remote, folder, work) {
  mkdirSync(folder, { mode: 0o700 });
  const root = await cloneOf(remote, join(folder, "tree"));
  const files = ["sockname", "logfile", "pidfile", "statefile"].map((name) => `--${name}=${join(folder, name)}`);
  const watchman = spawn("watchman", ["--foreground", ...files], { stdio: "ignore" });
  await once(watchman, "spawn");
  const ended = once(watchman, "exit");
  const env = { ...process.env, WATCHMAN_SOCK: join(folder, "sockname"), JJ_USER: "bench", JJ_EMAIL: "b@example.com" };
  const jj = async (...args) => (await run(peer("jj"), args, { cwd: root, env })).stdout.trim();
  try {
    while (watchman.exitCode === null && !existsSync(env.WATCHMAN_SOCK)) await delay(20);
    await jj("git", "init", "--colocate");
    await jj("config", "set", "--repo", "fsmonitor.backend", "watchman");
    await jj("util", "snapshot");
    // jj scans the tree if watchman fails, which would flatter Waymark. This command fails then.
    await jj("debug", "watchman", "query-clock");
    return await work({
      root,
      save: () => jj("util", "snapshot"),
      saved: () => jj("log", "--no-graph", "-r", "@", "-T", "commit_id"),
      restore: (commit) => jj("restore", "--from", commit),
    });
  } finally {
    watchman.kill();
    await ended;
  }
}
