// Tells when a ref may have changed, without running git. What the ref holds is always git's answer.
import { createHash } from "node:crypto";
import { lstatSync, readFileSync, readlinkSync, type Stats } from "node:fs";
import { LRUCache } from "lru-cache";

/** Git follows symbolic refs no deeper than this. */
const DEEPEST = 5;
/** Longer than any file system's clock tick. A file written again within one tick may keep its inode, size and times. */
const TICK_MS = 3000;
const SMALL = 4096;

const digests = new LRUCache<string, { stamp: string; digest: string }>({ max: 256 });

/** The place of `name`, which is bytes read as latin1, since a ref's name need not be UTF-8. */
const locate = (directory: string, name: string): Buffer =>
  Buffer.concat([Buffer.from(`${directory}/`), Buffer.from(name, "latin1")]);

const stampOfStats = ({ ino, size, mtimeMs, ctimeMs }: Stats): string => `${ino}:${size}:${mtimeMs}:${ctimeMs}`;

/** A file's bytes and stamp. A large file's bytes are hashed, once more only if its stamp cannot vouch for them. */
function signatureOfFile(path: Buffer): string {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (!stats || stats.isDirectory()) return "";
    const stamp = stampOfStats(stats);
    if (stats.isSymbolicLink()) {
      const target = readlinkSync(path, "latin1");
      // With `core.preferSymlinkRefs`, a symbolic ref is a link. Any other link leads to the file itself.
      return `${target.startsWith("refs/") ? `ref: ${target}` : readFileSync(path, "latin1")}\n${stamp}`;
    }
    if (stats.size <= SMALL) return `${readFileSync(path, "latin1")}\n${stamp}`;
    const key = path.toString("latin1");
    const known = digests.get(key);
    if (known?.stamp === stamp) return known.digest;
    const isSettled = Date.now() - stats.ctimeMs > TICK_MS;
    const digest = createHash("sha1").update(readFileSync(path)).digest("hex");
    if (isSettled) digests.set(key, { stamp, digest });
    return digest;
  } catch {
    return "";
  }
}

/**
 * Returns a string that changes whenever one of the refs does, whether refs are loose, packed or in a reftable. A name
 * outside `refs/`, such as `HEAD`, belongs to the worktree.
 */
export function signatureOfRefs(
  { gitDir, commonDir }: { gitDir: string; commonDir: string },
  names: readonly string[],
): string {
  // Each write to a reftable adds a table with a new name to its list.
  const parts = [...new Set([gitDir, commonDir])].map((from) => signatureOfFile(locate(from, "reftable/tables.list")));
  for (const first of names) {
    let name: string | undefined = Buffer.from(first).toString("latin1");
    for (let depth = 0; name !== undefined && depth <= DEEPEST; depth++) {
      const isShared: boolean = name.startsWith("refs/");
      const loose = signatureOfFile(locate(isShared ? commonDir : gitDir, name));
      parts.push(loose || (isShared ? signatureOfFile(locate(commonDir, "packed-refs")) : ""));
      name = /^ref: *([^\r\n]+)/.exec(loose)?.[1];
    }
  }
  return parts.join("\0");
}
