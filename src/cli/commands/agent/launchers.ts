// A launcher is a `waymark` process that runs an agent on its terminal. Each leaves a record in the home folder, so
// that a rewind can ask it to start the agent again. They meet in files, which outlast a restart of the daemon.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { homeFolder } from "../../../api/home.ts";
import type { Resumption } from "../../views/resumption.ts";

/** Holds the launcher's process id in its agent's environment. */
export const LAUNCHER_VARIABLE = "WAYMARK_LAUNCHER";

export interface Launcher {
  pid: number;
  agent: string;
  cwd: string;
  /** The words of the agent's command that are short enough to name a conversation. */
  words: string[];
}

const LONGEST_WORD = 1024;

const folder = (): string => join(homeFolder(process.env), "run", "launchers");
const recordOf = (pid: number): string => join(folder(), `${pid}.record`);
const requestTo = (pid: number): string => join(folder(), `${pid}.restart`);

/** Reads a file of fields that NULs separate. A file that is missing has none. */
function fieldsIn(path: string): string[] {
  try {
    return readFileSync(path, "utf8").split("\0");
  } catch {
    return [];
  }
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export function forgetLauncher(pid: number): void {
  for (const path of [recordOf(pid), requestTo(pid)]) rmSync(path, { force: true });
}

/** Records this process as a launcher. If that fails the agent still starts, and only cannot be restarted. */
export function recordLauncher({ agent, cwd, command }: Resumption): void {
  try {
    mkdirSync(folder(), { recursive: true, mode: 0o700 });
    forgetLauncher(process.pid);
    const words = command.filter((word) => word.length <= LONGEST_WORD && !word.includes("\n"));
    writeFileSync(recordOf(process.pid), [agent, cwd, ...words].join("\0"), { mode: 0o600 });
  } catch {
    // A full disk must not keep the user from their agent.
  }
}

/** Lists the running launchers of an agent, and removes the records of those that were killed. */
export function launchersOf(wanted: string): Launcher[] {
  mkdirSync(folder(), { recursive: true, mode: 0o700 });
  return readdirSync(folder()).flatMap((name) => {
    const pid = Number(/^(\d+)\.record$/.exec(name)?.[1]);
    if (!pid) return [];
    if (!isRunning(pid)) forgetLauncher(pid);
    const [agent, cwd = "", ...words] = fieldsIn(recordOf(pid));
    return agent === wanted ? [{ pid, agent, cwd, words }] : [];
  });
}

/** The one launcher that fits, or none if several do: closing the wrong agent would interrupt its work. */
export function onlyLauncher(launchers: Launcher[], fits: (launcher: Launcher) => boolean): Launcher | undefined {
  const fitting = launchers.filter(fits);
  return fitting.length === 1 ? fitting[0] : undefined;
}

/** Asks a launcher to restart its agent once this process has ended. */
export function requestRestart({ pid }: Launcher): void {
  writeFileSync(requestTo(pid), `${process.pid}\0`, { mode: 0o600 });
}

/** The process that asked this launcher for a restart, or null if none has. */
export function restartRequester(): number | null {
  const [pid, end] = fieldsIn(requestTo(process.pid));
  return end === undefined ? null : Number(pid);
}
