/** One write to a key. A null value deletes the key. */
export interface Change {
  key: string;
  value: Uint8Array | null;
}

/** The device's own ordered key-value state. */
export interface Database {
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose key starts with `prefix`, sorted by key. */
  entries(prefix: string): Promise<[string, Uint8Array][]>;
  /** Applies all of the changes or none, and resolves once they are on the disk. */
  write(changes: Change[]): Promise<void>;
  /** Rewrites the files, so that deleted values are no longer in them. */
  compact?(): Promise<void>;
}

/** Pads a number for use in a key, so that keys sort in numeric order. */
export function sortable(n: number): string {
  return String(n).padStart(12, "0");
}
