// A workspace is known again after a move by its fingerprint, which is taken from files that move with it.
import { type Fingerprint, fingerprintOf, marksBorne } from "../../workspace/fingerprint.ts";
import type { WorkspaceRecord } from "./workspace-record.ts";
import type { DirectoryMove, WorkspaceRegistry } from "./workspace-registry.ts";

const isAt = (path: string, record?: WorkspaceRecord): boolean => marksBorne(path, record?.fingerprint) > 0;

/** The record, still under another path, of the directory that is now at `root`. */
export function recordMovedTo(registry: WorkspaceRegistry, root: string): WorkspaceRecord | undefined {
  if (isAt(root, registry.get(root))) return undefined;
  return registry.all().find((record) => isAt(root, record) && !isAt(record.root, record));
}

/**
 * The moves that follow from the directory at `from` having gone to `to`. A workspace that was recorded at `to` is
 * given the path `from`, until its own directory turns up.
 */
export function movesBetween(registry: WorkspaceRegistry, from: string, to: string): DirectoryMove[] {
  return [
    { record: registry.get(from), to },
    { record: registry.get(to), to: from },
  ].flatMap(({ record, to }) => (record ? [{ record, to }] : []));
}

/** The record's fingerprint while all of it still fits the directory, and otherwise a new one. */
export function currentFingerprint({ root, fingerprint }: WorkspaceRecord): Fingerprint | undefined {
  const borne = marksBorne(root, fingerprint);
  return (borne > 0 && borne === fingerprint?.marks.length ? null : fingerprintOf(root)) ?? fingerprint;
}
