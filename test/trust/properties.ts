import fc from "fast-check";
import { WaymarkError } from "../../src/domain/errors.ts";

export const holds = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 300 });
export const text = fc.string({ unit: "grapheme" });
export const damage = fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 }));
export const damaged = (bytes, [at, mask]) => bytes.with(at % bytes.length, bytes[at % bytes.length] ^ mask);

/** The value, or null for a refusal that names its cause. Any other failure is thrown. */
export function attempt(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof WaymarkError) return null;
    throw error;
  }
}
