// Reads an agent's file, whether or not it is compressed. Codex replaces an idle `NAME.jsonl` with `NAME.jsonl.zst`, and
// expands it again to resume it. Like Codex, Waymark knows both by the first name, and prefers that file. So a
// transcript keeps its path, its size and its offsets through both changes.
import { closeSync, existsSync, fstatSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { isMissing, WaymarkError } from "../../domain/errors.ts";
import { atMost } from "../../runtime/cache-size.ts";
import { ifReadable } from "./folders.ts";
import { expand } from "./zstd.ts";

const SUFFIX = ".zst";
const LARGEST_EXPANDED = 512 * 2 ** 20;
/** How much counts of a file that cannot be expanded whole. That tells whose it is, so that a save can report it. */
const SALVAGED = 2 ** 20;

export interface AgentFile {
  /** These are of the file on disk, which may be the compressed one. */
  readonly stats: Stats;
  readonly isCompressed: boolean;
  /** The size once it is expanded. */
  size(): number;
  /** Throws if the file is compressed and cannot be expanded to its end. */
  refuseIncomplete(): void;
  read(start: number, end: number): Buffer;
  close(): void;
}

interface Measure {
  size: number;
  problem: "damaged" | "too-large" | null;
}

/** Saves expanding a file that has not changed only to learn its size. */
const measures = new LRUCache<string, Measure>(atMost(100_000));

const mayBeCompressed = (path: string): boolean => path.endsWith(".jsonl");

/** Lists each transcript among `paths` once, by the name that it has when it is not compressed. */
export function transcriptsAmong(paths: readonly string[]): string[] {
  const plain = paths.map((path) => (path.endsWith(SUFFIX) ? path.slice(0, -SUFFIX.length) : path));
  return [...new Set(plain.filter(mayBeCompressed))];
}

/** The path of the file that holds `path` now, for messages and for other programs. */
export const storedAt = (path: string): string =>
  mayBeCompressed(path) && !existsSync(path) && existsSync(path + SUFFIX) ? path + SUFFIX : path;

/** Looks at a file without opening it. The size of a compressed one is that on disk. */
export function statOf(path: string): { stats: Stats; isCompressed: boolean } | null {
  for (const name of mayBeCompressed(path) ? [path, path + SUFFIX] : [path]) {
    const stats = ifReadable(() => statSync(name, { throwIfNoEntry: false }));
    if (stats) return stats.isFile() ? { stats, isCompressed: name.endsWith(SUFFIX) } : null;
  }
  return null;
}

function plainFile(descriptor: number, stats: Stats): Omit<AgentFile, "stats" | "close"> {
  return {
    isCompressed: false,
    size: () => stats.size,
    refuseIncomplete() {},
    read(start, end) {
      const bytes = Buffer.allocUnsafe(Math.max(0, end - start));
      return bytes.subarray(0, readSync(descriptor, bytes, 0, bytes.length, start));
    },
  };
}

function measure(descriptor: number, { dev, ino, size: stored, ctimeMs }: Stats): Measure {
  const key = `${dev} ${ino} ${stored} ${ctimeMs}`;
  const known = measures.get(key);
  if (known) return known;
  let size = 0;
  const isWhole = expand(descriptor, ({ length }) => {
    size += length;
    return size <= LARGEST_EXPANDED;
  });
  const problem = size > LARGEST_EXPANDED ? "too-large" : isWhole ? null : "damaged";
  const measured: Measure = { size: problem ? Math.min(size, SALVAGED) : size, problem };
  measures.set(key, measured);
  return measured;
}

function compressedFile(descriptor: number, stats: Stats, path: string): Omit<AgentFile, "stats" | "close"> {
  /** The longest start of the file that was read, since expanding always begins there. */
  let head: Buffer = Buffer.of();
  return {
    isCompressed: true,
    size: () => measure(descriptor, stats).size,
    refuseIncomplete() {
      const { problem } = measure(descriptor, stats);
      if (problem === "damaged") {
        const message = `${path} is damaged, or is not compressed with zstd`;
        throw new WaymarkError("damaged-conversation", message, "check it with `zstd --test`");
      }
      if (problem === "too-large") {
        const message = `${path} expands to more than 512 MiB`;
        throw new WaymarkError("conversation-too-large", message, "expand it with `zstd --decompress`");
      }
    },
    read(start, end) {
      if (end <= head.length || end <= start) return head.subarray(start, end);
      const bytes = Buffer.allocUnsafe(end - start);
      let position = 0;
      expand(descriptor, (block) => {
        const wanted = block.subarray(Math.max(0, start - position), end - position);
        if (wanted.length > 0) bytes.set(wanted, Math.max(0, position - start));
        position += block.length;
        return position < end;
      });
      const read = bytes.subarray(0, Math.max(0, position - start));
      if (start === 0) head = read;
      return read;
    },
  };
}

function openEither(path: string): [number, string] {
  try {
    return [openSync(path, "r"), path];
  } catch (error) {
    const other = isMissing(error) ? storedAt(path) : path;
    if (other === path) throw error;
    return [openSync(other, "r"), other];
  }
}

export function openAgentFile(path: string): AgentFile {
  const [descriptor, opened] = openEither(path);
  const stats = fstatSync(descriptor);
  const file = opened.endsWith(SUFFIX) ? compressedFile(descriptor, stats, opened) : plainFile(descriptor, stats);
  return { ...file, stats, close: () => closeSync(descriptor) };
}

export function withAgentFile<T>(path: string, use: (file: AgentFile) => T): T {
  const file = openAgentFile(path);
  try {
    return use(file);
  } finally {
    file.close();
  }
}

export const readFileRange = (path: string, start: number, end: number): Buffer =>
  withAgentFile(path, (file) => file.read(start, end));

/** A file's size once it is expanded, or null if it is gone. */
export const expandedSize = (path: string): number | null =>
  ifReadable(() => withAgentFile(path, (file) => file.size()));
