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
  /** Present only in a store that changes as a whole. `batch.ts` uses it where it can, and does without elsewhere. */
  readonly batching?: Batching;
}

export type Method = Exclude<keyof Store, "batching">;

/** Each key's new bytes, or null to delete it. */
export type Writes = ReadonlyMap<string, Uint8Array | null>;
/** The tag that each key must have, or null if it must be absent. */
export type Conditions = ReadonlyMap<string, string | null>;

/** What a store offers if it changes as a whole, as a git repository does. Its requests are slow and rationed. */
export interface Batching {
  /**
   * Makes all of the writes in one request, or returns false and makes none if a condition fails. It is true without
   * a look at the conditions if the store already holds exactly what the writes would leave.
   */
  write(writes: Writes, conditions?: Conditions): Promise<boolean>;
  /**
   * The same store, whose reads do not ask for news. They see one whole state, which is at least as new as the state
   * that any earlier request on this connection saw or made.
   */
  lastSeen(): Store;
  /** The time that this device would stamp on an object. The store has no clock: each time in it is its writer's. */
  now(): number;
}
