/**
 * A job's input or output. `bytes` moves between threads without a copy, so the sender must own its memory and not use
 * it again.
 */
export interface JobData {
  bytes: Uint8Array;
}

/** Pure work on many bytes. Its input and output are plain data, and `daemon/worker.ts` knows it by its name. */
export interface Job<Input extends JobData, Output extends JobData> {
  name: string;
  run(input: Input): Output;
}

/** Where bulk work runs, so that it does not keep the daemon from answering. */
export interface Threads {
  run<Input extends JobData, Output extends JobData>(job: Job<Input, Output>, input: Input): Promise<Output>;
}

export const thisThread: Threads = { run: async (job, input) => job.run(input) };
