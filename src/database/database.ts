/** A null value deletes the key. */
export interface Change {
  key: string;
  value: Uint8Array | null;
}

/** The device's own ordered key-value state. */
export interface Database {
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose key starts with `prefix`, sorted by key. */
  entries(prefix: string): Promise<[string, Uint8Array][]>;
  /** All or nothing, and on the disk when it returns. */
  write(changes: Change[]): Promise<void>;
  /** Rewrites the files, so that deleted values are no longer in them. */
  compact?(): Promise<void>;
}

/** Numbers in keys are padded, so that they sort. */
export function sortable(n: number): string {
  return String(n).padStart(12, "0");
}
