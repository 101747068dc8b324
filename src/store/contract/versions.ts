/** What a store still holds of an object that was overwritten or deleted. */
export interface OldVersion {
  key: string;
  id: string;
  size: number;
  modified: number;
  /** A marker records a delete. It has no bytes, and removing it brings back the version below it. */
  isMarker: boolean;
  /** The id is not unique: the next write of the key may take it over. */
  isIdReused: boolean;
}

/** The old versions in a store that may keep them, such as a bucket with versioning. */
export interface OldVersions {
  /** Lists those under `prefix`, never a current object. It throws if the store keeps some and will not list them. */
  list(prefix: string): Promise<OldVersion[]>;
  /** Deletes one for good. Does nothing if it is gone. */
  delete(version: OldVersion): Promise<void>;
}
