import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import pLimit from "p-limit";
import { WaymarkError } from "../../src/domain/errors.ts";
import type { Job, Load, Threads } from "../../src/runtime/threads.ts";
import type { Log } from "./log.ts";
import { type Answer, GREETING, movable, type Order } from "./thread-messages.ts";

/** Each has a heap of its own, and two keep up with the disk and the network. */
const MOST_WORKERS = 2;
/** Less than this is done sooner than a worker starts. */
const WORTH_A_THREAD = 2 * 2 ** 20;
const IDLE_MS = 10_000;

/** Workers start when there is bulk work and end soon after it. Where none can start, the work is done on this thread. */
export class ThreadPool implements Threads {
  readonly #entry: URL;
  readonly #log: Log;
  readonly #turn = pLimit(Math.min(MOST_WORKERS, availableParallelism()));
  readonly #idle: { worker: Worker; ending: NodeJS.Timeout }[] = [];
  #usable = true;

  constructor(entry: URL, log: Log) {
    this.#entry = entry;
    this.#log = log;
  }

  async run<Input extends Load, Output extends Load>(job: Job<Input, Output>, input: Input): Promise<Output> {
    if (input.bytes.length < WORTH_A_THREAD) return job.run(input);
    return this.#turn(async () => {
      const worker = this.#wake() ?? (await this.#start());
      if (!worker) return job.run(input);
      worker.postMessage({ job: job.name, input } satisfies Order, movable(input));
      const answer: Answer<Output> = (await once(worker, "message"))[0];
      this.#rest(worker);
      if ("output" in answer) return answer.output;
      throw new WaymarkError(answer.error.code, answer.error.message, answer.error.hint);
    });
  }

  async #start(): Promise<Worker | null> {
    if (!this.#usable) return null;
    // V8 counts buffers towards a small heap's limit, and would spend a third of the time collecting it.
    // A large heap it would let grow several times over.
    process.getBuiltinModule("node:v8").setFlagsFromString("--heap-growing-percent=25");
    try {
      // A small young generation is collected often, and frees the buffers that it refers to.
      const worker = new Worker(this.#entry, { resourceLimits: { maxYoungGenerationSizeMb: 2 } });
      if ((await once(worker, "message"))[0] === GREETING) return worker;
      await worker.terminate();
    } catch (error) {
      this.#log.failure("worker", error);
    }
    this.#usable = false;
    return null;
  }

  #wake(): Worker | undefined {
    const resting = this.#idle.pop();
    clearTimeout(resting?.ending);
    return resting?.worker;
  }

  #rest(worker: Worker): void {
    // The one that has rested longest is always the first.
    this.#idle.push({ worker, ending: setTimeout(() => void this.#idle.shift()?.worker.terminate(), IDLE_MS) });
  }
}
