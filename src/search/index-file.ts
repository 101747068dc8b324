// Opens the index's file. Only the writer and the reader import this, so the daemon never loads SQLite.
import { codeOf, messageOf, WaymarkError } from "../domain/errors.ts";

/** Raise it when the tables, the words or the reading of a transcript change. Each device then builds its index again. */
const VERSION = 1;
const BUSY_MS = 30_000;

/** An entry's id is its day times this, plus a count. FTS5 lists matches by id, and so gives the newest first. */
export const IDS_PER_DAY = 2 ** 28;

const TABLES = `
  CREATE TABLE sessions (n INTEGER PRIMARY KEY, space TEXT, id TEXT, version TEXT, UNIQUE (space, id));
  CREATE TABLE checkpoints (
    n INTEGER PRIMARY KEY, session INTEGER, id TEXT, place INTEGER, time INTEGER, wording TEXT,
    context TEXT DEFAULT 'waiting', paths TEXT DEFAULT 'waiting', UNIQUE (session, id));
  CREATE TABLE entries (
    id INTEGER PRIMARY KEY, session INTEGER, checkpoint INTEGER, key TEXT, role TEXT, agent TEXT,
    conversation TEXT, subagent TEXT, message TEXT, time INTEGER, size INTEGER, UNIQUE (session, key));
  CREATE TABLE bodies (id INTEGER PRIMARY KEY, deflated BLOB);
  CREATE TABLE bookmarks (session INTEGER, thread TEXT, bookmark TEXT, PRIMARY KEY (session, thread));
  CREATE TABLE scrubs (due INTEGER PRIMARY KEY);
  CREATE VIRTUAL TABLE words USING fts5 (
    prose, prose_pieces, detail, detail_pieces, content = '', contentless_delete = 1, tokenize = 'ascii');
  PRAGMA user_version = ${VERSION};`;

type Value = string | number | Buffer | null;

/** The part of `libsql` that is used here. */
interface Connection {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
}
interface Statement {
  run(values: unknown[]): unknown;
  all(values: unknown[]): unknown[];
}

export const unusable = (why: string): WaymarkError =>
  new WaymarkError("damaged-index", `the search index ${why}`, "search again: Waymark builds it anew");

/** SQLite's failures that say nothing about the file's contents. */
const PASSING = /^SQLITE_(BUSY|LOCKED|NOMEM|INTERRUPT|TOOBIG)/;

/** Gives a failure of SQLite the code that tells the daemon whether to build the index again. */
export function explainSqlite(error: unknown): unknown {
  const code = codeOf(error) ?? "";
  if (error instanceof WaymarkError || PASSING.test(code)) return error;
  if (/^SQLITE_(FULL|IOERR_(WRITE|SHMSIZE))/.test(code))
    return new WaymarkError("disk-full", "there is no room for the search index", "free some disk space");
  const isSqlite = /^(SQLITE|Z)_/.test(code) || /sqlite|database|utf-?8/i.test(messageOf(error));
  return isSqlite ? unusable(`cannot be used: ${messageOf(error)}`) : error;
}

async function connect(path: string): Promise<Connection> {
  const libsql = await import("libsql").catch((error: unknown) => {
    throw new WaymarkError(
      "search-unavailable",
      `search needs SQLite, which the package libsql cannot load on ${process.platform}-${process.arch}: ${messageOf(error).split("\n", 1)[0]}`,
      "install Waymark again with its optional packages; `waymark conversation --search` works without them",
    );
  });
  return new libsql.default(path);
}

export class IndexFile {
  /** The tables were made just now. */
  isNew = false;
  readonly #connection: Connection;
  readonly #statements = new Map<string, Statement>();

  private constructor(connection: Connection) {
    this.#connection = connection;
    this.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
  }

  static async forReading(path: string): Promise<IndexFile> {
    const file = new IndexFile(await connect(path));
    file.exec("PRAGMA query_only = ON; PRAGMA cache_size = -16000");
    return file;
  }

  /** Creates the tables in a new file. SQLite overwrites what it deletes, and gives the room back. */
  static async forWriting(path: string): Promise<IndexFile> {
    const file = new IndexFile(await connect(path));
    file.isNew = file.rows("SELECT 1 FROM sqlite_schema LIMIT 1").length === 0;
    if (file.isNew) file.exec("PRAGMA auto_vacuum = FULL");
    file.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;
      PRAGMA cache_size = -8000; PRAGMA journal_size_limit = 8000000`);
    if (file.isNew) file.transaction(() => file.exec(TABLES));
    file.checkVersion();
    return file;
  }

  checkVersion(): void {
    const version = this.row<{ user_version: number }>("PRAGMA user_version")?.user_version;
    if (version !== VERSION) throw unusable(`has version ${version}`);
  }

  exec(sql: string): void {
    this.#connection.exec(sql);
  }

  run(sql: string, ...values: Value[]): void {
    this.#prepared(sql).run(bound(values));
  }

  /** `Row` names the columns that `sql` selects. */
  rows<Row>(sql: string, ...values: Value[]): Row[];
  rows(sql: string, ...values: Value[]): unknown[] {
    return this.#prepared(sql).all(bound(values));
  }

  row<Row>(sql: string, ...values: Value[]): Row | undefined {
    return this.rows<Row>(sql, ...values)[0];
  }

  transaction<Result>(work: () => Result, kind: "IMMEDIATE" | "DEFERRED" = "IMMEDIATE"): Result {
    this.exec(`BEGIN ${kind}`);
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      try {
        this.exec("ROLLBACK");
      } catch {
        // After some failures SQLite has rolled back by itself.
      }
      throw error;
    }
  }

  #prepared(sql: string): Statement {
    const statement = this.#statements.get(sql) ?? this.#connection.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}

/** `libsql` binds a number as a float, and FTS5 uses a bound on its ids only if that is an integer. */
const bound = (values: Value[]): unknown[] =>
  values.map((value) => (typeof value === "number" ? BigInt(Math.trunc(value)) : value));
