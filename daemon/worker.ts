// The entry point of a worker thread. It runs jobs one at a time.

import { parentPort } from "node:worker_threads";
import { accelerate } from "../src/crypto/native.ts";
import { explain } from "../src/domain/errors.ts";
import { PACK } from "../src/git/objects/pack-format.ts";
import { freeMemory } from "../src/runtime/free-memory.ts";
import type { Job, JobData } from "../src/runtime/threads.ts";
import { ADDRESS, OPEN, SEAL } from "../src/sync/blob-jobs.ts";
import { CHECK_ENTRIES } from "../src/sync/round/entry-checks.ts";
import { type JobReply, type JobRequest, transferList, WORKER_BUILD } from "./machine/thread-messages.ts";

const JOBS: Job<JobData, JobData>[] = [PACK, ADDRESS, SEAL, OPEN, CHECK_ENTRIES];

function answer({ job: name, input }: JobRequest): JobReply<JobData> {
  try {
    const job = JOBS.find((known) => known.name === name);
    if (!job) throw new Error(`a worker has no job "${name}"`);
    return { output: job.run(input) };
  } catch (error) {
    const { code, message, hint } = explain(error);
    return { error: { code, message, hint } };
  }
}

accelerate();
parentPort?.on("message", (request: JobRequest) => {
  const reply = answer(request);
  parentPort?.postMessage(reply, "output" in reply ? transferList(reply.output) : []);
  freeMemory(request.input.bytes);
});
parentPort?.postMessage(WORKER_BUILD);
