// Tells whether an agent can find, or may still need, a transcript that it has not written to.
import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { promisify } from "node:util";
import type { Environment } from "./contract/adapter.ts";
import type { Located } from "./conversation-files.ts";
import { ifReadable, within } from "./files/folders.ts";
import { agentsIn } from "./project-settings.ts";
import { adapterOf, isResumable } from "./registry.ts";

/** Linux counts a process's start in hundredths of a second since boot. */
const TICK_MS = 10;
/** Allows for the rounding of a process's start. */
const SLACK_MS = 100;

/** Whether the agent would find and take a rebuilt transcript. A variable can move its folder, and settings change. */
export function isFoundBy(env: Environment, { origin: { agent, root }, transcript }: Located): boolean {
  if (!isResumable(agent)) return false;
  const { candidates, isOutdated } = adapterOf(agent);
  return candidates(env, root).includes(transcript) && !isOutdated?.(env, transcript);
}

/** Whether a process names the conversation, or is its agent and was started in its workspace since `written`. */
function processMayHold(pid: string, { origin }: Located, written: number): boolean {
  try {
    const words = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0");
    if (words.some((word) => word.includes(origin.id))) return true;
    // Some agents overwrite their arguments, and each lets the user pick a conversation from a list.
    if (!agentsIn(words.slice(0, 2).join(" ")).some((agent) => agent === origin.agent)) return false;
    if (within(origin.root, readlinkSync(`/proc/${pid}/cwd`)) === null) return false;
    const ticks = Number(readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1)?.split(" ")[19]);
    const booted = Date.now() - Number.parseFloat(readFileSync("/proc/uptime", "utf8")) * 1000;
    return booted + ticks * TICK_MS + SLACK_MS >= written;
  } catch {
    // The process has ended, or is another user's.
    return false;
  }
}

async function mayBeOpen(located: Located, written: number): Promise<boolean> {
  if (existsSync("/proc/self/cmdline"))
    return readdirSync("/proc").some((pid) => /^\d+$/.test(pid) && processMayHold(pid, located, written));
  // Without /proc a process's directory is unknown, so any running copy of the agent counts.
  const listed = await promisify(execFile)("/bin/ps", ["-xww", "-o", "command="]).catch(() => null);
  const { agent, id } = located.origin;
  return !listed || listed.stdout.includes(id) || agentsIn(listed.stdout).some((name) => name === agent);
}

/** Whether an agent may have the transcript open, or has made a fork that reads its turns from it. */
export async function isInUse(env: Environment, located: Located, written: number): Promise<boolean> {
  const { agent, root } = located.origin;
  if (!isResumable(agent)) return false;
  const { forks, candidates } = adapterOf(agent);
  const continues = (path: string): boolean =>
    (ifReadable(() => statSync(path).mtimeMs) ?? 0) >= written &&
    (forks?.find(env, path) ?? []).some((earlier) => earlier.path === located.transcript);
  return (forks !== undefined && candidates(env, root).some(continues)) || mayBeOpen(located, written);
}
