import type { ChildProcess } from "node:child_process";
import { type Git, gitFailed } from "./git.ts";

const IDLE_MS = 5 * 60_000;

/** The length of the answer at the start of `bytes`, or null while too little has come to tell. */
export type Framing = (bytes: Buffer) => number | null;

/** Frames answers that consist of `count` NUL-terminated fields. */
export function fields(count: number): Framing {
  return (bytes) => {
    let end = 0;
    for (let field = 0; field < count; field++) {
      end = bytes.indexOf(0, end) + 1;
      if (end === 0) return null;
    }
    return end;
  };
}

interface Question {
  framing: Framing;
  resolve(answer: Buffer): void;
  reject(error: Error): void;
}

interface Running {
  child: ChildProcess;
  waiting: Question[];
  idle: NodeJS.Timeout;
}

/** A git command that stays running and answers questions in order, which saves starting git for each. */
export class QueryProcess {
  readonly #git: Git;
  readonly #args: string[];
  #running: Running | null = null;

  constructor(git: Git, args: string[]) {
    this.#git = git;
    this.#args = args;
  }

  ask(question: string, framing: Framing): Promise<Buffer> {
    this.#running ??= this.#start();
    const { child, waiting, idle } = this.#running;
    idle.refresh();
    if (!child.stdin?.writableCorked) {
      child.stdin?.cork();
      process.nextTick(() => child.stdin?.uncork());
    }
    child.stdin?.write(question, "latin1");
    return new Promise((resolve, reject) => waiting.push({ framing, resolve, reject }));
  }

  /** Lets git finish what it was asked and exit. The next question starts it afresh. */
  close(): void {
    clearTimeout(this.#running?.idle);
    this.#running?.child.stdin?.end();
    this.#running = null;
  }

  #start(): Running {
    const child = this.#git.start(this.#args);
    const running: Running = { child, waiting: [], idle: setTimeout(() => this.close(), IDLE_MS).unref() };
    const { waiting } = running;
    let chunks: Buffer[] = [];
    let length = 0;
    let needed = 0;
    child.stdout?.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      length += chunk.length;
      if (length < needed) return;
      let bytes = Buffer.concat(chunks, length);
      let answered = 0;
      for (const question of waiting) {
        const size = question.framing(bytes);
        needed = size ?? 0;
        if (size === null || size > bytes.length) break;
        question.resolve(bytes.subarray(0, size));
        bytes = bytes.subarray(size);
        needed = 0;
        answered++;
      }
      waiting.splice(0, answered);
      chunks = [bytes];
      length = bytes.length;
    });
    let stderr = "";
    child.stderr?.on("data", (chunk: Buffer) => {
      stderr = (stderr + chunk.toString()).slice(-2000);
    });
    const fail = (reason: string): void => {
      if (this.#running === running) this.close();
      for (const question of waiting.splice(0)) question.reject(gitFailed(this.#args, reason));
    };
    child.once("error", (error) => fail(error.message)).once("close", () => fail(stderr));
    return running;
  }
}
