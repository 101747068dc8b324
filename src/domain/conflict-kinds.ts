/** The ways in which two changes of a file can clash. */
export const CONFLICT_KINDS = [
  "both-edited",
  "both-added",
  "edited-and-deleted",
  "renamed-and-edited",
  "renamed-and-deleted",
  "renamed-twice",
  "directory-renamed",
  "file-against-directory",
  "different-types",
  "submodule",
  "binary",
  /** Merged cleanly, and shown only because `conflicts.automation` is not `auto`. */
  "review",
] as const;
export type ConflictKind = (typeof CONFLICT_KINDS)[number];
