import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { messageOf, WaymarkError } from "../../../domain/errors.ts";
import { short } from "../../../text/short-id.ts";
import type { Terminal } from "../../terminal/terminal.ts";
import { requireApproval } from "../agent/approval.ts";

const KEPT_OUTPUT = 4000;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** After the command's end, how long a process that escaped its group may keep the output open. */
const OUTPUT_GRACE_MS = 1000;

interface TrialOptions {
  command: string;
  /** Seconds. */
  timeout: number;
  keep: boolean;
  yes: boolean | undefined;
  session: string | undefined;
}

export interface Trial {
  /** The exit code as a shell reports it. */
  exitCode: number;
  timedOut: boolean;
  seconds: number;
  /** The end of the command's output. */
  text: string;
  /** The scratch directory, or null if it was not kept. */
  directory: string | null;
}

/** Runs a shell command on a point's files, in a scratch directory of their own. */
export async function tryOn(terminal: Terminal, ref: string, options: TrialOptions): Promise<Trial> {
  const directory = mkdtempSync(join(tmpdir(), `waymark-${short(ref)}-`));
  const interrupted = new AbortController();
  const interrupt = (): void => interrupted.abort();
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await terminal.call("extract", { ref, directory, session: options.session });
    const extracted = { ref, directory, session: options.session };
    await requireApproval(terminal, { command: options.command, extracted }, options);
    const env = { ...process.env, PWD: directory, WAYMARK_CHECKPOINT: ref, WAYMARK_FROM: resolve(terminal.directory) };
    const outcome = interrupted.signal.aborted ? null : await run(directory, env, options, interrupted.signal);
    if (outcome && !interrupted.signal.aborted) return { ...outcome, directory: options.keep ? directory : null };
    throw new WaymarkError("cancelled", "the comparison was interrupted", "run the command again");
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    try {
      if (!options.keep) rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
    } catch (error) {
      terminal.warn(`${directory} could not be removed: ${messageOf(error)}`);
    }
  }
}

async function run(
  cwd: string,
  env: NodeJS.ProcessEnv,
  { command, timeout }: TrialOptions,
  interrupted: AbortSignal,
): Promise<Omit<Trial, "directory">> {
  const began = performance.now();
  // Run it in its own process group, so that its children are killed with it and hold no port in the next attempt.
  const child = spawn(command, { shell: true, cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const streams = [child.stdout, child.stderr];
  let [text, timedOut] = ["", false];
  for (const stream of streams) {
    stream.setEncoding("utf8").on("data", (data: string) => {
      text = (text + data).slice(-KEPT_OUTPUT);
    });
  }
  const end = (): void => {
    try {
      if (child.pid !== undefined) process.kill(-child.pid, "SIGKILL");
    } catch {
      // No process of the group was left.
    }
  };
  interrupted.addEventListener("abort", end);
  const timer = setTimeout(
    () => {
      timedOut = true;
      end();
    },
    Math.min(timeout * 1000, 2 ** 31 - 1),
  );
  const closed = new Promise((done) => child.once("close", done));
  await once(child, "exit").finally(() => clearTimeout(timer));
  const seconds = Math.round(performance.now() - began) / 1000;
  end();
  const grace = setTimeout(() => streams.map((stream) => stream.destroy()), OUTPUT_GRACE_MS);
  await closed.finally(() => clearTimeout(grace));
  const exitCode = child.signalCode ? 128 + constants.signals[child.signalCode] : (child.exitCode ?? 1);
  return { exitCode, timedOut, seconds, text };
}
