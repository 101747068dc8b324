// Waymark recognises a moved workspace by its fingerprint, which is taken from files that move with the directory.
import { countMatchingMarks, type Fingerprint, fingerprintOf } from "../../workspace/fingerprint.ts";
import type { DirectoryRecord } from "./closed-directories.ts";
import type { WorkspaceRecord } from "./workspace-record.ts";
import type { DirectoryMove, WorkspaceRegistry } from "./workspace-registry.ts";

const isAt = (path: string, record?: DirectoryRecord): boolean => countMatchingMarks(path, record?.fingerprint) > 0;

/** Finds the record of the directory that is now at `root`, if that record is still stored under another path. */
export function recordMovedTo(registry: WorkspaceRegistry, root: string): WorkspaceRecord | undefined {
  if (isAt(root, registry.get(root))) return undefined;
  return registry.all().find((record) => isAt(root, record) && !isAt(record.root, record));
}

/** Finds the path under which the directory at `root` is still recorded, whether or not a session is open in it. */
export function formerPath(registry: WorkspaceRegistry, root: string): string | undefined {
  if (isAt(root, registry.directory(root))) return undefined;
  return registry.directories().find((record) => isAt(root, record) && !isAt(record.root, record))?.root;
}

/**
 * Lists the records to move once the directory at `from` has gone to `to`. A workspace that was recorded at `to` is
 * given the path `from`, until its own directory is found.
 */
export function movesBetween(registry: WorkspaceRegistry, from: string, to: string): DirectoryMove[] {
  return [
    { from, to },
    { from: to, to: from },
  ].flatMap((move) => (registry.directory(move.from) ? [{ ...move, record: registry.get(move.from) }] : []));
}

/** The record's fingerprint while all of it still fits the directory, and otherwise a new one. */
export function currentFingerprint({ root, fingerprint }: WorkspaceRecord): Fingerprint | undefined {
  const matching = countMatchingMarks(root, fingerprint);
  return (matching > 0 && matching === fingerprint?.marks.length ? null : fingerprintOf(root)) ?? fingerprint;
}
