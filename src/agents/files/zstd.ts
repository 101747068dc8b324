// Expands a file that was compressed with zstd, which Node 20 cannot do itself.
import { readSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import type * as Zstd from "fzstd";

const INPUT_BYTES = 64 * 1024;

class Enough extends Error {}

/**
 * Gives `take` each block of the expanded file, until it returns false. A block has at most 128 KiB, so a small file
 * that expands to a huge one costs no memory here. Returns false if the file is damaged or cut short.
 */
export function expand(descriptor: number, take: (block: Uint8Array) => boolean): boolean {
  // Few users have a compressed transcript, so the library is loaded only now.
  const { Decompress }: typeof Zstd = createRequire(join(import.meta.dirname, "/"))("fzstd");
  const stream = new Decompress((block) => {
    if (!take(block)) throw new Enough();
  });
  for (let position = 0; ; ) {
    const input = Buffer.allocUnsafe(INPUT_BYTES);
    const length = readSync(descriptor, input, 0, input.length, position);
    position += length;
    try {
      stream.push(input.subarray(0, length), length === 0);
    } catch (error) {
      return error instanceof Enough;
    }
    if (length === 0) return true;
  }
}
