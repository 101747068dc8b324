import type { Load } from "../../src/runtime/threads.ts";

declare const SOURCE_HASH: string;

/** A worker says this first. An upgrade may have replaced its file under a running daemon. */
export const GREETING = SOURCE_HASH;

export interface Order {
  job: string;
  input: Load;
}

export type Answer<Output> = { output: Output } | { error: { code: string; message: string; hint: string } };

/** Small buffers share their memory with others, and are copied. */
export function movable({ bytes }: Load): ArrayBuffer[] {
  return bytes.length > Buffer.poolSize && bytes.buffer instanceof ArrayBuffer ? [bytes.buffer] : [];
}
