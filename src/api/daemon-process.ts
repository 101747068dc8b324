import { readFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import { DIST, logFile, socketPath } from "./home.ts";
import type { Output } from "./operations.ts";
import { ALREADY_RUNNING, STOPPING, type StartReport } from "./protocol.ts";
import { Service } from "./service.ts";
import { isNobodyThere, post, toError } from "./transport.ts";

type Environment = Readonly<Record<string, string | undefined>>;

const STOP_TIMEOUT_MS = 60_000;

export const DAEMON_SCRIPT = join(DIST, "daemon.js");

export const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

async function ask<Name extends "ping" | "shutdown">(home: string, name: Name): Promise<Output<Name> | null> {
  try {
    return await post({ socket: socketPath(home), headers: {} }, name, {});
  } catch (error) {
    if (isNobodyThere(error) || codeOf(error) === "daemon-died" || codeOf(error) === STOPPING) return null;
    throw error;
  }
}

/** Variables that make glibc give freed buffers, down to those of a pipe, back to the system. Otherwise it keeps about 100 MB. */
export const ALLOCATOR = { MALLOC_MMAP_THRESHOLD_: "65536", MALLOC_TRIM_THRESHOLD_: "262144" };

/** Asks this home's daemon who it is. Null if none is running. */
export const pingDaemon = (home: string): Promise<Output<"ping"> | null> => ask(home, "ping");

/** Starts a daemon, and returns once one is listening. If many start at once, the database's lock lets one through. */
export async function startDaemon(home: string, env: Environment): Promise<void> {
  if (await Service.installed(home, env)?.start(() => pingDaemon(home))) return;
  const { spawn } = process.getBuiltinModule("node:child_process");
  const child = spawn(process.execPath, [DAEMON_SCRIPT, "--report"], {
    cwd: "/",
    env: { ...env, ...ALLOCATOR, WAYMARK_HOME: home },
    detached: true,
    stdio: ["ignore", "pipe", "ignore"],
  });
  child.unref();
  let line = "";
  for await (const chunk of child.on("error", () => child.stdout.destroy()).stdout) {
    line += chunk;
    if (line.endsWith("\n")) break;
  }
  if (!line.endsWith("\n")) {
    throw new WaymarkError(
      "daemon-failed",
      "the daemon did not start",
      `run \`waymark daemon run\` to see why, or read ${logFile(home)}`,
    );
  }
  const report: StartReport = JSON.parse(line);
  if ("error" in report && report.error.code !== ALREADY_RUNNING) throw toError(report.error);
}

function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    // A process that has exited lingers until it is reaped, which in a container may be never.
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

async function waitForExit(pid: number): Promise<void> {
  for (const started = performance.now(); isAlive(pid); await pause(10)) {
    if (performance.now() - started < STOP_TIMEOUT_MS) continue;
    throw new WaymarkError(
      "daemon-stuck",
      "the daemon did not stop",
      `end it with \`kill -9 ${pid}\`; nothing saved will be lost`,
    );
  }
}

/** Stops the daemon, and returns its process id once it has exited. Null if none was running. */
export async function stopDaemon(home: string): Promise<number | null> {
  const pid = (await ask(home, "shutdown"))?.pid ?? null;
  if (pid !== null) await waitForExit(pid);
  return pid;
}
