import { lstatSync, type Stats } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { nullIfMissing } from "../../domain/errors.ts";

export interface DiskUse {
  /** The sizes of the files that only the home folder keeps alive. */
  bytes: number;
  /** The disk that those files and their folders take, as `du` counts it. */
  disk: number;
  /** The sizes of the files that are hard links to something outside, such as a repository's packs. */
  shared: number;
}

export const NO_USE: DiskUse = { bytes: 0, disk: 0, shared: 0 };

export const addUse = (a: DiskUse, b: DiskUse): DiskUse => ({
  bytes: a.bytes + b.bytes,
  disk: a.disk + b.disk,
  shared: a.shared + b.shared,
});

export const namesIn = async (folder: string): Promise<string[]> => (await readdir(folder).catch(nullIfMissing)) ?? [];

async function visit(path: string, onEach: (path: string, stats: Stats) => void): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (stats) onEach(path, stats);
  if (stats?.isDirectory()) for (const name of await namesIn(path)) await visit(join(path, name), onEach);
}

/**
 * Measures each of `paths`, and lists the shared packs under them. A file is shared only if it has a link outside all of
 * them: two object stores may link one pack that its repository has since deleted. Such a file counts for the first path
 * that has it, or for each of them.
 */
export async function measureAll(
  paths: string[],
  countFor: "first" | "each" = "first",
): Promise<{ uses: Map<string, DiskUse>; sharedPacks: Set<string> }> {
  const uses = new Map<string, DiskUse>();
  const linked = new Map<string, { users: Set<DiskUse>; stats: Stats; names: string[] }>();
  const count = (use: DiskUse, stats: Stats): void => {
    use.bytes += stats.isDirectory() ? 0 : stats.size;
    use.disk += stats.blocks * 512;
  };
  for (const top of paths) {
    const use = { ...NO_USE };
    uses.set(top, use);
    await visit(top, (path, stats) => {
      if (stats.isDirectory() || stats.nlink === 1) return count(use, stats);
      const key = `${stats.dev}:${stats.ino}`;
      const file = linked.get(key) ?? { users: new Set([use]), stats, names: [] };
      if (countFor === "each") file.users.add(use);
      linked.set(key, file);
      file.names.push(path);
    });
  }
  const sharedPacks = new Set<string>();
  for (const { users, stats, names } of linked.values()) {
    const isShared = names.length < stats.nlink;
    for (const use of users) {
      if (isShared) use.shared += stats.size;
      else count(use, stats);
    }
    for (const name of names) if (isShared && name.endsWith(".pack")) sharedPacks.add(name);
  }
  return { uses, sharedPacks };
}
