import type { JobData } from "../../src/runtime/threads.ts";

declare const SOURCE_HASH: string;

/** A worker's first message. The pool compares it, since an upgrade may replace the file under a running daemon. */
export const WORKER_BUILD = SOURCE_HASH;

export interface JobRequest {
  job: string;
  input: JobData;
}

export type JobReply<Output> = { output: Output } | { error: { code: string; message: string; hint: string } };

/** Lists the memory to transfer with a message. A small buffer shares its memory with others, so it is copied. */
export function transferList({ bytes }: JobData): ArrayBuffer[] {
  return bytes.length > Buffer.poolSize && bytes.buffer instanceof ArrayBuffer ? [bytes.buffer] : [];
}
