import { WaymarkError } from "../../domain/errors.ts";
import type { Store } from "./store.ts";
import type { OldVersions } from "./versions.ts";

export const MAX_OBJECT_BYTES = 8 * 1024 * 1024;

/** Short-lived objects of random bytes, written to learn something about the store. */
export const PROBES = "probe/";
/** The bookkeeping of `create` in a store without conditional writes. */
export const CLAIMS = "claims/";
/** The object that every device rewrites and polls. Only its tag matters, so any later write stands for an earlier one. */
export const CHANGED_KEY = "changed";

/** A store without wrappers: it tries each request once, and does not check keys. */
export interface Backend extends Store {
  close(): void;
  /** Absent where a delete always leaves nothing that can be listed. */
  oldVersions?: OldVersions;
}

/** A failure that may be gone a moment later, so the request is retried. */
export class TransientError extends WaymarkError {}

/** The store asks for fewer requests. `waitMs` is how long it says to wait, or 0. */
export class ThrottledError extends TransientError {
  waitMs = 0;
}

/** A request that the store says it does not implement, such as a conditional write. */
export class UnsupportedError extends WaymarkError {}

export function isKey(key: string): boolean {
  return /^[A-Za-z0-9-]+(?:\/[A-Za-z0-9-]+)*$/.test(key);
}

export function byKey(a: { key: string }, b: { key: string }): number {
  return a.key < b.key ? -1 : Number(a.key > b.key);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

export function tooLargeToRead(key: string): WaymarkError {
  return new WaymarkError(
    "store-object-too-large",
    `${key} in the store is larger than 8 MiB, which is more than Waymark ever writes`,
    "something else has written to the store; run `waymark verify`",
  );
}
