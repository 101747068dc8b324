import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import type { IPty } from "@lydell/node-pty";
import { pause } from "../../../api/daemon-process.ts";
import { codeOf, messageOf, WaymarkError } from "../../../domain/errors.ts";
import { isProgram } from "../../../runtime/programs.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
const END_OF_INPUT = "\x04";
/**
 * The most bytes that `drain` reads, which is more than a PTY can hold. Without a limit, a process that the command
 * left behind could keep it reading for ever.
 */
const MOST_LEFT_OVER = 2 ** 20;

export interface Size {
  columns: number;
  rows: number;
}

export interface PtyListener {
  output(bytes: Buffer): void;
  resized(size: Size): void;
}

interface PtyExit {
  /** The exit code as a shell reports it: 128 plus the signal's number, if a signal ended the command. */
  exitCode: number;
  signal: number | null;
}

/** What node-pty has on Linux and macOS, and leaves out of its types. */
interface UnixPty extends IPty {
  fd: number;
  ptsName: string;
  setEncoding(encoding: string): void;
  on(event: "end", listener: () => void): void;
}
const isUnix = (pty: IPty): pty is UnixPty => "ptsName" in pty;

const screen = (): NodeJS.WriteStream | undefined => [process.stdout, process.stderr].find(({ isTTY }) => isTTY);

export function terminalSize(): Size {
  return { columns: Math.min(screen()?.columns || 80, 9999), rows: Math.min(screen()?.rows || 24, 9999) };
}

/** Throws if `program` cannot be run. Inside the PTY, a failure to start would look like the command's own failure. */
export function checkProgram(program: string, cwd: string): void {
  const folders = program.includes("/") ? [""] : (process.env.PATH ?? "").split(delimiter);
  if (folders.some((folder) => isProgram(resolve(cwd, folder, program)))) return;
  throw new WaymarkError(
    "unknown-program",
    `"${program}" was not found, or cannot be run`,
    "check its name and the PATH; for a pipeline or a shell's own command, use `waymark run -- sh -c '…'`",
  );
}

async function start([program = "", ...args]: string[], cwd: string): Promise<UnixPty> {
  const { columns: cols, rows } = terminalSize();
  let cause: unknown = "this system has no Unix terminals";
  try {
    const library = await import("@lydell/node-pty");
    // Pass a copy of the environment, because node-pty removes variables when it is given `process.env` itself.
    const pty = library.spawn(program, args, { cwd, cols, rows, env: { ...process.env } });
    if (isUnix(pty)) return pty;
  } catch (error) {
    cause = error;
  }
  throw new WaymarkError(
    "no-terminal",
    `a terminal could not be opened: ${messageOf(cause)}`,
    "install Waymark again, with its optional dependencies",
  );
}

/** Runs `command` in a new PTY that stands in for this process's terminal. Input goes to it and nowhere else. */
export async function runInPty(command: string[], cwd: string, listener: PtyListener): Promise<PtyExit> {
  const pty = await start(command, cwd);
  // Read the output as raw bytes, so that invalid UTF-8 passes unchanged. The PTY stays in UTF-8 mode for line editing.
  pty.setEncoding("latin1");
  pty.onData((data) => {
    listener.output(Buffer.from(data, "latin1"));
    if (hasEnded(pty)) drain(pty, listener);
  });
  pty.on("end", () => drain(pty, listener));

  let open = true;
  for (const signal of SIGNALS) process.on(signal, () => open && pty.kill(signal));
  screen()?.on("resize", () => {
    if (hasEnded(pty)) return;
    const size = terminalSize();
    listener.resized(size);
    pty.resize(size.columns, size.rows);
  });

  const { stdin } = process;
  if (stdin.isTTY) {
    stdin.setRawMode(true);
    // Node's raw mode still rewrites line ends, which the PTY has done already if the command wants it.
    spawnSync("stty", ["-opost"], { stdio: ["inherit", "ignore", "ignore"] });
  }
  // Passing input fails when the command closes its input or the terminal hangs up. The command's exit reports both.
  passInput(pty, () => open).catch(() => {});

  const { exitCode, signal } = await new Promise<{ exitCode: number; signal?: number }>(pty.onExit);
  open = false;
  if (stdin.isTTY && !stdin.destroyed) stdin.setRawMode(false);
  stdin.destroy();
  return signal ? { exitCode: 128 + signal, signal } : { exitCode, signal: null };
}

function hasEnded({ pid }: UnixPty): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
}

/**
 * Reads the output that is left in the PTY. It would otherwise be lost: Node stops reading at a hang-up, and node-pty
 * stops 200 ms after the exit.
 */
function drain({ fd }: UnixPty, listener: PtyListener): void {
  for (let left = MOST_LEFT_OVER; left > 0; ) {
    const buffer = Buffer.allocUnsafe(2 ** 16);
    let length = 0;
    try {
      length = readSync(fd, buffer);
    } catch {
      return;
    }
    if (length === 0) return;
    listener.output(buffer.subarray(0, length));
    left -= length;
  }
}

async function passInput(pty: UnixPty, isOpen: () => boolean): Promise<void> {
  // node-pty's own `write` blocks while the PTY is full, and then nothing reads the output that would free it.
  const send = async (bytes: Buffer): Promise<void> => {
    for (let sent = 0; sent < bytes.length && isOpen(); ) {
      try {
        sent += writeSync(pty.fd, bytes, sent);
      } catch (error) {
        if (codeOf(error) !== "EAGAIN") throw error;
        await pause(5);
      }
    }
  };
  let last: number | undefined;
  for await (const chunk of process.stdin) {
    if (last === undefined && !process.stdin.isTTY) await stopEcho(pty);
    last = chunk.at(-1);
    await send(chunk);
  }
  if (!process.stdin.isTTY) await send(Buffer.from(END_OF_INPUT.repeat(last === undefined || last === 10 ? 1 : 2)));
}

/** Turns the PTY's echo off, so that piped input does not come back as output. */
async function stopEcho({ ptsName }: UnixPty): Promise<void> {
  const terminal = openSync(ptsName, constants.O_RDWR | constants.O_NOCTTY);
  // `stty` waits until the command's output has been read, so it must not be run synchronously.
  const stty = spawn("stty", ["-echo"], {
    stdio: [terminal, "ignore", "ignore"],
    timeout: 10_000,
    killSignal: "SIGKILL",
  });
  closeSync(terminal);
  await once(stty, "exit");
}
