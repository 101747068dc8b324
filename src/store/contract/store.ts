/** An object as `list` describes it. */
export interface StoredObject {
  key: string;
  size: number;
  /** Changes whenever the bytes do. */
  tag: string;
  /** By the store's clock, so comparable only with other times from the same store. */
  modified: number;
}

/**
 * Where a space's ciphertext lives. Keys are `/`-separated and made of letters, digits and `-`.
 * A write that has returned is durable and visible to every reader, and nobody ever sees half of one.
 * Failures are `WaymarkError`s whose code starts with `store-`.
 */
export interface Store {
  /** Reads an object, or returns null if it is absent. If the whole store is missing, it throws. */
  get(key: string): Promise<Uint8Array | null>;
  /** The object's current tag, or null if it is absent: one cheap request, conditional on the `known` tag. */
  poll(key: string, known: string | null): Promise<string | null>;
  put(key: string, bytes: Uint8Array): Promise<void>;
  /**
   * Writes only if `key` is absent. True means that the object now holds these bytes, so a repeat of a
   * call that won is true again; among racers with different bytes exactly one gets true.
   */
  create(key: string, bytes: Uint8Array): Promise<boolean>;
  /** Every object whose key starts with `prefix` (empty, or ending in `/`), at any depth, sorted by key. */
  list(prefix: string): Promise<StoredObject[]>;
  /** Deletes an object. Does nothing if it is absent. */
  delete(key: string): Promise<void>;
}
