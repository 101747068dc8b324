import type { ChildProcess } from "node:child_process";
import { WaymarkError } from "../domain/errors.ts";

export interface HelperRequest {
  method: string;
  args: unknown[];
}

export type HelperReply<Result = unknown> =
  { result: Result } | { error: { code: string; message: string; hint: string } };

type Arguments<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type Result<Method> = Method extends (...args: never) => infer Value ? Value : never;

interface Running {
  child: ChildProcess;
  /** It answers in the order of the requests. */
  waiting: ((reply: HelperReply<never>) => void)[];
  idle: NodeJS.Timeout;
}

/** The signals with which SQLite dies of a file that was damaged under it. */
const CRASHES = new Set<unknown>(["SIGBUS", "SIGSEGV", "SIGABRT"]);

/** Calls the methods of an object that lives in a child process. The process starts on demand, and ends when idle. */
export class HelperProcess<Served> {
  readonly #args: string[];
  readonly #idleMs: number;
  readonly #exits = new Set<Promise<void>>();
  #running: Running | null = null;

  /** `args` are Node's. */
  constructor(args: string[], idleMs: number) {
    this.#args = args;
    this.#idleMs = idleMs;
  }

  /** Starts the process, so that it is ready by the time of a call. */
  warm(): Running {
    this.#running ??= this.#start();
    this.#running.idle.refresh();
    return this.#running;
  }

  call<Name extends keyof Served & string>(
    method: Name,
    ...args: Arguments<Served[Name]>
  ): Promise<Result<Served[Name]>> {
    const { child, waiting } = this.warm();
    return new Promise((resolve, reject) => {
      waiting.push((reply) =>
        "result" in reply
          ? resolve(reply.result)
          : reject(new WaymarkError(reply.error.code, reply.error.message, reply.error.hint)),
      );
      // If the process has died, its `exit` event answers.
      child.send({ method, args } satisfies HelperRequest, () => {});
    });
  }

  /** Ends the process, at once if it is busy, and waits until it is gone. */
  async end(): Promise<void> {
    const running = this.#running;
    this.#running = null;
    if (running?.waiting.length === 0 && running.child.connected) running.child.disconnect();
    else running?.child.kill("SIGKILL");
    await Promise.all(this.#exits);
  }

  #start(): Running {
    const child = process.getBuiltinModule("node:child_process").spawn(process.execPath, this.#args, {
      cwd: "/",
      env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
    });
    const endIfIdle = (): void => void (this.#running === running && running.waiting.length === 0 && this.end());
    const running: Running = { child, waiting: [], idle: setTimeout(endIfIdle, this.#idleMs).unref() };
    child.on("message", (reply: HelperReply<never>) => {
      running.idle.refresh();
      running.waiting.shift()?.(reply);
    });
    const exit = new Promise<unknown>((resolve) => {
      child.once("exit", (status, signal) => resolve(signal ?? `status ${status}`)).on("error", resolve);
    }).then((cause) => {
      clearTimeout(running.idle);
      this.#exits.delete(exit);
      if (this.#running === running) this.#running = null;
      const message = `a process of the search index ended with ${cause}`;
      const { code, hint } = CRASHES.has(cause)
        ? new WaymarkError("damaged-index", message, "search again: Waymark builds the index anew")
        : new WaymarkError("search-interrupted", message, "search again");
      for (const answer of running.waiting.splice(0)) answer({ error: { code, message, hint } });
    });
    this.#exits.add(exit);
    return running;
  }
}
