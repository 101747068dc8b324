import { lstatSync, readdirSync, type Stats } from "node:fs";
import { join } from "node:path";
import * as z from "zod";

/**
 * Identifies a directory: a rename keeps it, and a copy does not. The inode alone is not enough, since a new directory
 * often gets the inode of one just deleted.
 */
export const Fingerprint = z.object({
  inode: z.number(),
  /**
   * Pairs of name and stamp. The name "" has the directory's birth time; if that is unreliable, some entries are
   * stamped too.
   */
  marks: z.array(z.tuple([z.string(), z.string()])),
});
export type Fingerprint = z.infer<typeof Fingerprint>;

const MOST_LOOKED_AT = 50;
const MOST_MARKS = 5;

function statOf(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function markOf(directory: string, name: string): string | undefined {
  const stats = statOf(join(directory, name));
  return stats && (name === "" ? String(stats.birthtimeMs) : `${stats.ino}:${stats.ctimeMs}`);
}

/** Picks the entries of a directory that are least likely to change. */
function stableEntries(directory: string): string[] {
  const ofGit = [".git/description", ".git"].find((name) => statOf(join(directory, name))?.isFile());
  if (ofGit) return [ofGit];
  return readdirSync(directory)
    .slice(0, MOST_LOOKED_AT)
    .map((name) => ({ name, changed: statOf(join(directory, name))?.ctimeMs ?? Number.POSITIVE_INFINITY }))
    .sort((a, b) => a.changed - b.changed)
    .slice(0, MOST_MARKS)
    .map(({ name }) => name);
}

export function fingerprintOf(directory: string): Fingerprint | undefined {
  const stats = statOf(directory);
  if (!stats?.isDirectory()) return undefined;
  // A system that keeps no time of birth gives zero, or the time of the last change.
  const born = stats.birthtimeMs > 0 ? [""] : [];
  const names = born.length > 0 && stats.birthtimeMs !== stats.ctimeMs ? born : [...born, ...stableEntries(directory)];
  return { inode: stats.ino, marks: names.map((name) => [name, markOf(directory, name) ?? ""]) };
}

/** Counts the fingerprint's marks that `directory` matches. One match identifies it. */
export function countMatchingMarks(directory: string, fingerprint: Fingerprint | undefined): number {
  if (!fingerprint || statOf(directory)?.ino !== fingerprint.inode) return 0;
  return fingerprint.marks.filter(([name, mark]) => markOf(directory, name) === mark).length;
}
