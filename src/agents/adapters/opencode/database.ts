// Reads opencode's database, which opencode may be writing at the same time.
import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import * as z from "zod";
import { messageOf, WaymarkError } from "../../../domain/errors.ts";
import { ifReadable } from "../../files/folders.ts";
import { parseJson } from "../../files/jsonl.ts";
import { isSessionId } from "./paths.ts";

/** How long to wait for a lock. Readers of a write-ahead log meet one only while opencode starts or exits. */
const BUSY_MS = 1000;
/** A file that was written this recently may be written again without its time changing. */
const RECENT_MS = 1000;

const Session = z.object({
  id: z.string(),
  parent: z.string().nullable(),
  directory: z.string(),
  title: z.string(),
  created: z.number(),
  /** When the session itself last changed. An import leaves the time that its file gives. */
  updated: z.number(),
  /** When it, its last message or its last reply last changed. */
  active: z.number(),
  /** The id of its last message. */
  last: z.string().nullable(),
  /** JSON that says what the user has taken back. opencode deletes that only at the next prompt. */
  revert: z.string().nullable(),
});
export type Session = z.infer<typeof Session>;

const Stored = z.object({ id: z.string(), data: z.string() });
export type StoredRow = z.infer<typeof Stored>;
const Value = z.object({ value: z.string() });

const NEWEST = "ORDER BY time_created DESC, id DESC LIMIT 1";
const SESSIONS = `
  SELECT s.id, parent_id AS parent, directory, title, s.time_created AS created, s.time_updated AS updated, revert,
    m.id AS last,
    max(
      s.time_updated,
      ifnull(m.time_updated, 0),
      ifnull((SELECT max(time_updated) FROM part WHERE message_id = m.id), 0),
      ifnull((SELECT time_updated FROM message WHERE session_id = s.id AND instr(data, '"role":"assistant"') ${NEWEST}), 0)
    ) AS active
  FROM session s LEFT JOIN message m ON m.id = (SELECT id FROM message WHERE session_id = s.id ${NEWEST})`;

/** The queries, all of which see the database as it was at one moment. */
export class Snapshot {
  readonly #connection: Libsql.Database;
  readonly #statements = new Map<string, Libsql.Statement<unknown[]>>();

  constructor(connection: Libsql.Database) {
    this.#connection = connection;
  }

  #rows<Row>(row: z.ZodType<Row>, sql: string, ...values: string[]): Row[] {
    const statement = this.#statements.get(sql) ?? this.#connection.prepare(sql);
    this.#statements.set(sql, statement);
    return statement.all(values).map((found) => row.parse(found));
  }

  /** Runs a query of one text column. It fetches them as one value, which is many times faster than a row for each. */
  #texts(sql: string, ...values: string[]): string[] {
    const [all] = this.#rows(Value, `SELECT json_group_array(text) AS value FROM (${sql})`, ...values);
    return z.array(z.string()).parse(parseJson(all?.value ?? "[]"));
  }

  #sessions(where: string, ...values: string[]): Session[] {
    return this.#rows(Session, `${SESSIONS} WHERE ${where}`, ...values).filter(({ id }) => isSessionId(id));
  }

  sessionIds(): string[] {
    return this.#texts("SELECT id AS text FROM session");
  }

  /** The sessions that were started in `root` or below it, children included. */
  sessionsIn(root: string): Session[] {
    return this.#sessions("instr(directory || '/', ?) = 1", root.endsWith("/") ? root : `${root}/`);
  }

  /** A session, and then all its descendants. Empty if there is no such session. */
  family(id: string): Session[] {
    const ids = `WITH RECURSIVE f(id) AS (SELECT ? UNION SELECT c.id FROM session c JOIN f ON c.parent_id = f.id) SELECT id FROM f`;
    const found = this.#sessions(`s.id IN (${ids}) ORDER BY s.id != ?, s.time_created`, id, id);
    return found[0]?.id === id ? found : [];
  }

  /** The ids of a session's messages, in order. */
  messageIds(session: string): string[] {
    return this.#texts("SELECT id AS text FROM message WHERE session_id = ? ORDER BY time_created, id", session);
  }

  message(id: string): { data: string; parts: StoredRow[] } {
    return {
      data: this.#rows(Stored, "SELECT id, data FROM message WHERE id = ?", id)[0]?.data ?? "",
      parts: this.#rows(Stored, "SELECT id, data FROM part WHERE message_id = ? ORDER BY id", id),
    };
  }

  /** The JSON of each model that a session was last prompted with, the most recent first. */
  models(): string[] {
    // Older versions of opencode lack the column.
    if (!this.#texts("SELECT name AS text FROM pragma_table_info('session')").includes("model")) return [];
    const sql =
      "SELECT model AS text FROM session WHERE model IS NOT NULL GROUP BY model ORDER BY max(time_updated) DESC";
    return this.#texts(sql);
  }
}

let connection: Libsql.Database | undefined;

/** libsql closes a database only once its statements are collected. So one in memory stays open, and attaches the file. */
function connect(): Libsql.Database {
  if (connection) return connection;
  const Database: typeof Libsql = createRequire(join(import.meta.dirname, "/"))("libsql");
  connection = new Database(":memory:");
  connection.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
  return connection;
}

/** Runs `read` on the database, which it opens read-only. Returns null if there is none. */
export function reading<Result>(database: string, read: (snapshot: Snapshot) => Result): Result | null {
  if (!ifReadable(() => statSync(database))?.size) return null;
  try {
    const open = connect();
    open.prepare("ATTACH ? AS opencode").run([`${pathToFileURL(database).href}?mode=ro`]);
    try {
      return open.transaction(() => read(new Snapshot(open)))();
    } finally {
      open.exec("DETACH opencode");
    }
  } catch (cause) {
    // A failure to write a mirror, such as a full disk, keeps its own code.
    if (cause instanceof WaymarkError || (cause instanceof Error && "syscall" in cause)) throw cause;
    const message = `opencode's conversations in ${database} cannot be read: ${messageOf(cause)}`;
    throw new WaymarkError("damaged-conversation", message, "see that opencode starts, and upgrade Waymark", { cause });
  }
}

/** A text that changes whenever the database does, or null if it has just changed. It opens nothing. */
export function stampOf(database: string): string | null {
  // Reading creates an empty log, which is no change.
  const files = [database, `${database}-wal`]
    .flatMap((path) => ifReadable(() => statSync(path, { throwIfNoEntry: false })) ?? [])
    .filter(({ size }) => size > 0);
  if (files.some(({ mtimeMs }) => Math.abs(Date.now() - mtimeMs) < RECENT_MS)) return null;
  return files.map(({ ino, size, mtimeMs }) => `${ino} ${size} ${mtimeMs}`).join();
}
