import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import pLimit from "p-limit";
import { WaymarkError } from "../../src/domain/errors.ts";
import type { Job, JobData, Threads } from "../../src/runtime/threads.ts";
import { leaveRoomForBuffers } from "./heap-room.ts";
import type { Log } from "./log.ts";
import { type JobReply, type JobRequest, transferList, WORKER_BUILD } from "./thread-messages.ts";

/** Each worker costs a heap of its own, and two keep up with the disk and the network. */
const MOST_WORKERS = 2;
/** A job on fewer bytes runs on this thread, because it takes less time than starting a worker. */
const WORTH_A_THREAD = 2 * 2 ** 20;
const IDLE_MS = 10_000;

/** Runs bulk jobs on workers that start on demand and end when idle. If none can start, jobs run on this thread. */
export class ThreadPool implements Threads {
  readonly #entry: URL;
  readonly #log: Log;
  readonly #limit = pLimit(Math.min(MOST_WORKERS, availableParallelism()));
  readonly #idle: { worker: Worker; ending: NodeJS.Timeout }[] = [];
  #usable = true;

  constructor(entry: URL, log: Log) {
    this.#entry = entry;
    this.#log = log;
  }

  async run<Input extends JobData, Output extends JobData>(job: Job<Input, Output>, input: Input): Promise<Output> {
    if (input.bytes.length < WORTH_A_THREAD) return job.run(input);
    return this.#limit(async () => {
      const worker = this.#takeIdle() ?? (await this.#start());
      if (!worker) return job.run(input);
      worker.postMessage({ job: job.name, input } satisfies JobRequest, transferList(input));
      const answer: JobReply<Output> = (await once(worker, "message"))[0];
      this.#keepIdle(worker);
      if ("error" in answer) throw new WaymarkError(answer.error.code, answer.error.message, answer.error.hint);
      // A job that returns only a verdict passes no buffers through this thread's heap.
      if (answer.output.bytes.length > 0) leaveRoomForBuffers();
      return answer.output;
    });
  }

  async #start(): Promise<Worker | null> {
    if (!this.#usable) return null;
    try {
      // A small young generation is collected often, and frees the buffers that it refers to.
      const worker = new Worker(this.#entry, { resourceLimits: { maxYoungGenerationSizeMb: 2 } });
      if ((await once(worker, "message"))[0] === WORKER_BUILD) return worker;
      await worker.terminate();
    } catch (error) {
      this.#log.failure("worker", error);
    }
    this.#usable = false;
    return null;
  }

  #takeIdle(): Worker | undefined {
    const idle = this.#idle.pop();
    clearTimeout(idle?.ending);
    return idle?.worker;
  }

  #keepIdle(worker: Worker): void {
    // When this timer fires, its worker has been idle the longest, so it is the first in the list.
    this.#idle.push({ worker, ending: setTimeout(() => void this.#idle.shift()?.worker.terminate(), IDLE_MS) });
  }
}
