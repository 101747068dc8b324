import type * as z from "zod";
import type { SessionId } from "../domain/ids.ts";
import type { Change, Database } from "./database.ts";

export type KeyedRow<Row> = [key: string, row: Row];

/**
 * Declares a table, beside the code that uses it. The code that erases a session, and the code that follows a moved
 * directory, read these declarations to find the rows.
 */
export interface TableDefinition<Row = unknown> {
  /** The prefix of its keys. It is stored, so it never changes. */
  name: string;
  /** The folder whose code reads and writes it. */
  owner: string;
  /**
   * What each row is about.
   * - `device`, `space`: neither an erased session nor a moved directory touches the row. A row whose key starts with a
   *   space's id is deleted with that space, and in any scope a row that names a space follows its sessions to another.
   * - `session`: the key starts with a session's id, and the row is deleted when that session is erased.
   * - `workspace`: the key is a workspace's path, or that path, a NUL and more. The row moves with the directory.
   * - `path`: the key is a path, and the row stays when the directory is moved away.
   */
  scope: "device" | "space" | "session" | "workspace" | "path";
  row: z.ZodType<Row>;
  /** For a row outside the `session` scope that names a session. The row is deleted when that session is erased. */
  sessionOf?(row: Row): SessionId | null;
  /** What such a row becomes instead, if a part of it is about the directory and must outlive the session. */
  withoutSession?(row: Row): Row;
  /** For a row outside the `workspace` scope that names a workspace. The row moves with that directory. */
  rootOf?(entry: KeyedRow<Row>): string | undefined;
  /**
   * Returns the row after its directory has moved to `root`. Omit it if the path is the whole key and not in the row.
   */
  movedTo?(entry: KeyedRow<Row>, root: string): KeyedRow<Row>;
  /** The name of the pin that keeps the row's trees from collection. The pin is deleted and moved with the row. */
  pinOf?(entry: KeyedRow<Row>): string;
}

/** Declares a table, and infers the type of its rows from their schema. */
export const defineTable = <Row>(definition: TableDefinition<Row>): TableDefinition<Row> => definition;

/** Reads JSON rows of one schema under one prefix, and describes changes to them. */
export class Table<Row> {
  readonly #database: Database;
  readonly #prefix: string;
  readonly #schema: z.ZodType<Row>;

  /** With `partition`, this is the part of the table whose keys start with it, and keys are given without it. */
  constructor(database: Database, { name, row }: TableDefinition<Row>, partition?: string) {
    this.#database = database;
    this.#prefix = partition === undefined ? `${name}/` : `${name}/${partition}/`;
    this.#schema = row;
  }

  async get(key: string): Promise<Row | undefined> {
    const bytes = await this.#database.get(this.#prefix + key);
    return bytes && this.#decode(bytes);
  }

  async entries(prefix = ""): Promise<KeyedRow<Row>[]> {
    const entries = await this.#database.entries(this.#prefix + prefix);
    return entries.map(([key, bytes]) => [key.slice(this.#prefix.length), this.#decode(bytes)]);
  }

  /** Describes deleting every row whose key starts with `prefix`. It reads none, so a damaged one goes too. */
  async deleteAll(prefix: string): Promise<Change[]> {
    return (await this.#database.entries(this.#prefix + prefix)).map(([key]) => ({ key, value: null }));
  }

  async values(prefix = ""): Promise<Row[]> {
    return (await this.entries(prefix)).map(([, row]) => row);
  }

  /** Describes a change; nothing happens until it is passed to `Database.write`. */
  put(key: string, row: Row): Change {
    return { key: this.#prefix + key, value: Buffer.from(JSON.stringify(row)) };
  }

  delete(key: string): Change {
    return { key: this.#prefix + key, value: null };
  }

  #decode(bytes: Uint8Array): Row {
    return this.#schema.parse(JSON.parse(new TextDecoder().decode(bytes)));
  }
}
