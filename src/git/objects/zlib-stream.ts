import type { Transform } from "node:stream";

/**
 * Runs `chunks` through a zlib engine. Unlike `pipeline`, it asks for a chunk only once the engine is done with the last,
 * so the source may reuse one buffer. When it ends, the source is no longer being read.
 */
export async function* transformed(chunks: AsyncIterable<Buffer>, engine: Transform): AsyncGenerator<Buffer> {
  const closed = new Promise((resolve) => engine.once("close", resolve));
  const feed = async (): Promise<void> => {
    for await (const chunk of chunks) {
      // An engine that fails never reports the write.
      await Promise.race([closed, new Promise((written) => engine.write(chunk, written))]);
      if (engine.destroyed) return;
    }
    engine.end();
  };
  const fed = feed().catch((error: Error) => void engine.destroy(error));
  try {
    yield* engine;
  } finally {
    engine.destroy();
    await fed;
  }
}
