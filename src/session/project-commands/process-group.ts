import { type ChildProcess, spawn } from "node:child_process";
import { Socket } from "node:net";
import type { Environment } from "../../git/process/git.ts";
import { underUmask } from "../../runtime/umask.ts";

const GRACE_SECONDS = 5;
const KEPT_OUTPUT = 64 * 1024;

/**
 * A guard waits in the command's process group on a pipe from the daemon, and ends the group when it gets a line
 * or the pipe closes. So `kill -9` of the daemon leaves no orphan, and no process id is ever stored.
 * Descriptor 9 keeps the output open for as long as a process lives that has redirected its own.
 */
const GUARDED = `
(trap '' TERM HUP INT; read -r _ <&3; kill -s TERM 0; sleep ${GRACE_SECONDS}; kill -s KILL 0) >/dev/null 2>&1 &
exec /bin/sh -c -- "$1" 3<&- 2>&1 9>&1
`;

/** Runs one shell command in a process group, so that it can be stopped with every process that it starts. */
export class ProcessGroup {
  /** Resolves when the command itself has ended and its output is read, to its exit code; null if a signal ended it. */
  readonly exited: Promise<number | null>;
  readonly #child: ChildProcess;
  readonly #guard: Socket | null;
  readonly #outputClosed: Promise<unknown>;
  readonly #guardClosed: Promise<unknown>;
  #output = Buffer.alloc(0);

  constructor(command: string, cwd: string, env: Environment) {
    const child = spawn(...underUmask("/bin/sh", ["-c", GUARDED, "waymark", command]), {
      cwd,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore", "pipe"],
    });
    const guard = child.stdio[3] instanceof Socket ? child.stdio[3] : null;
    const closed = (stream: NodeJS.ReadableStream | null): Promise<unknown> =>
      new Promise((resolve) => (stream ? stream.on("error", resolve).on("close", resolve) : resolve(null)));
    this.#child = child;
    this.#guard = guard;
    this.#outputClosed = closed(child.stdout?.on("data", (chunk: Buffer) => this.#append(chunk)) ?? null);
    this.#guardClosed = closed(guard?.resume() ?? null);
    this.exited = new Promise((resolve) => {
      // Wait for one more poll, which reads the last output. The pipe may not close: a background process can hold it.
      child.on("exit", (code) => setImmediate(() => setImmediate(resolve, code)));
      child.on("error", (error) => {
        this.#append(Buffer.from(error.message));
        resolve(null);
      });
    });
  }

  get pid(): number | null {
    return this.#child.pid ?? null;
  }

  /** The end of what it wrote, to either stream. */
  get output(): string {
    return this.#output.toString();
  }

  /** Sends the group SIGTERM, and then SIGKILL once the output has closed or the grace period has passed. */
  async stop(): Promise<void> {
    const { pid } = this;
    if (pid === null) return;
    this.#guard?.write("\n");
    await Promise.race([Promise.all([this.exited, this.#outputClosed]), this.#guardClosed]);
    // While the guard or the command lives, the group's id cannot have passed to anybody else.
    const ours = this.#guard?.readable || (this.#child.exitCode === null && this.#child.signalCode === null);
    try {
      if (ours) process.kill(-pid, "SIGKILL");
    } catch {
      // The group ended by itself just now.
    }
    await Promise.all([this.exited, this.#guardClosed]);
  }

  #append(chunk: Buffer): void {
    this.#output = Buffer.concat([this.#output, chunk]).subarray(-KEPT_OUTPUT);
  }
}
