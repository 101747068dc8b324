import { MessageChannel, type MessagePort } from "node:worker_threads";

/** Smaller buffers may share their memory with others, and are not worth the call. */
const LEAST_BYTES = Math.max(64 * 1024, 2 * Buffer.poolSize);

let closedPort: MessagePort | undefined;

/**
 * Frees a buffer's memory now, which leaves every view of it empty. The caller must own all of that memory. V8 would
 * free it only in a collection, and runs a full one for every few MiB of buffers that wait.
 */
export function freeMemory({ buffer }: Uint8Array): void {
  if (buffer.byteLength < LEAST_BYTES || !(buffer instanceof ArrayBuffer)) return;
  // Node 20 has no `ArrayBuffer.transfer`. A closed port takes what is transferred to it, and drops it.
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
}
