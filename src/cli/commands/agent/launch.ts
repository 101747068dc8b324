import type { ChildProcess } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { codeOf, messageOf, WaymarkError } from "../../../domain/errors.ts";
import type { Resumption } from "../../views/resumption.ts";
import { forgetLauncher, isRunning, LAUNCHER_VARIABLE, recordLauncher, restartRequester } from "./launchers.ts";

const CHECK_EVERY_MS = 200;
/** How long the process that asked for a restart has to end, and then the agent to close. */
const PATIENCE_MS = 10_000;

/** Starts a program on this terminal. `ended` gives its exit code. */
function start([program = "", ...args]: string[], cwd: string): { child: ChildProcess; ended: Promise<number> } {
  const { spawn } = process.getBuiltinModule("node:child_process");
  const { signals } = process.getBuiltinModule("node:os").constants;
  const env = { ...process.env, PWD: cwd, [LAUNCHER_VARIABLE]: String(process.pid) };
  const child = spawn(program, args, { cwd, stdio: "inherit", env });
  for (const signal of ["SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  const ended = new Promise<number>((resolve, reject) => {
    child.on("error", reject).on("exit", (code, signal) => resolve(signal ? 128 + signals[signal] : (code ?? 1)));
  });
  return { child, ended };
}

/**
 * Closes the agent once a restart is asked for. It first lets the hook that asked end, because an agent that loses a
 * hook may send the prompt to its model after all.
 */
function closeOnRequest(agent: ChildProcess): NodeJS.Timeout {
  let waited = 0;
  const watch = setInterval(() => {
    const requester = restartRequester();
    if (requester === null) return;
    waited += CHECK_EVERY_MS;
    if (isRunning(requester) && waited < PATIENCE_MS) return;
    clearInterval(watch);
    agent.kill("SIGTERM");
    setTimeout(() => agent.kill("SIGKILL"), PATIENCE_MS).unref();
  }, CHECK_EVERY_MS);
  return watch;
}

/** Runs `waymark resume`, which also asks about any agent settings that the rewind brought back. */
function resumeAgain(cwd: string, args: readonly string[]): Promise<number> {
  // An agent that a signal ended may have left the terminal in raw mode.
  if (process.stdin.isTTY)
    process.getBuiltinModule("node:child_process").spawnSync("stty", ["sane"], { stdio: "inherit" });
  return start([process.execPath, ...process.argv.slice(1, 2), "resume", "--", ...args], cwd).ended;
}

/**
 * Runs the agent on this terminal, and takes its exit code as this process's own. If a rewind asks for it, the agent is
 * started again in the rewound conversation, with `args`: the user's own arguments for it.
 */
export async function launch(resumption: Resumption, args: readonly string[] = []): Promise<void> {
  const { command, cwd, title } = resumption;
  recordLauncher(resumption);
  const { child, ended } = start(command, cwd);
  // The terminal sends these to the agent too, which decides what they mean.
  for (const signal of ["SIGINT", "SIGQUIT"]) process.on(signal, () => {});
  const watch = closeOnRequest(child);
  let restarts = false;
  try {
    process.exitCode = await ended;
    restarts = restartRequester() !== null;
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? `${command[0]} is not on the PATH` : messageOf(error);
    const hint = "install it and run `waymark resume`, or use another with --agent";
    throw new WaymarkError("agent-not-started", `${title} could not be started: ${cause}`, hint);
  } finally {
    clearInterval(watch);
    forgetLauncher(process.pid);
  }
  if (restarts) process.exitCode = await resumeAgain(nearestFolder(cwd), args);
}

/** The rewind may have removed the folder that the agent ran in. */
function nearestFolder(path: string): string {
  return existsSync(path) ? path : nearestFolder(dirname(path));
}
