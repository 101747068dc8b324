import { Level } from "level";
import type { Change, Database } from "../../src/database/database.ts";
import { codeOf, explain, WaymarkError } from "../../src/domain/errors.ts";
import { syncPath } from "../../src/runtime/durable-files.ts";

export interface OpenDatabase extends Database {
  compact(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Opens the database, or returns null if another process has it open. LevelDB's lock is what allows only one daemon for
 * each home, and the system releases it when its holder dies.
 */
export async function openDatabase(path: string, platform = process.platform): Promise<OpenDatabase | null> {
  const level = new Level<string, Uint8Array>(path, { valueEncoding: "view" });
  try {
    await level.open();
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    if (codeOf(cause) === "LEVEL_LOCKED") return null;
    if (codeOf(cause) !== "LEVEL_CORRUPTION") throw explain(cause);
    throw new WaymarkError(
      "state-damaged",
      `the state in ${path} is damaged`,
      "put the home folder back from a backup, or use a new one and `waymark recover`",
    );
  }
  // After a failed write LevelDB may append behind a torn record, and lose what it acknowledged. Reopening starts a new log.
  let torn = false;
  let reopening: Promise<void> | null = null;
  const ready = async (): Promise<void> => {
    if (!torn) return;
    reopening ??= (async () => {
      await level.close();
      await level.open();
      torn = false;
    })().finally(() => {
      reopening = null;
    });
    await reopening.catch((error: unknown) =>
      Promise.reject(explain(error instanceof Error && error.cause ? error.cause : error)),
    );
  };
  const apply = async (changes: Change[]): Promise<void> => {
    await ready();
    // Level takes an array of changes five times as slowly.
    const batch = level.batch();
    for (const { key, value } of changes) value ? batch.put(key, value) : batch.del(key);
    await batch.write({ sync: true }).catch((error: unknown) => {
      torn = true;
      throw error;
    });
    // LevelDB 1.20 calls `fsync`, which on macOS leaves the bytes in the drive's cache. Node's flush is `F_FULLFSYNC`
    // there, which empties that cache of everything that was flushed before it.
    if (platform === "darwin") await syncPath(path);
  };
  return {
    // Read synchronously: a lookup takes less time than handing it to another thread.
    get: (key) => ready().then(() => level.getSync(key)),
    entries: (prefix) => ready().then(() => level.iterator({ gte: prefix, lt: `${prefix}\u{10ffff}` }).all()),
    async write(changes) {
      // LevelDB reports a failed compaction at every later write, however long ago its cause went. Reopening clears that.
      if (changes.length > 0) await apply(changes).catch(() => apply(changes));
    },
    async compact() {
      await ready();
      // Level's types leave out what its build for browsers lacks.
      await Reflect.get(level, "compactRange").call(level, "", "\u{10ffff}");
      // LevelDB reports a failed compaction only at the next write, so make one.
      await apply([{ key: "compacted", value: null }]);
    },
    close: () => level.close(),
  };
}
