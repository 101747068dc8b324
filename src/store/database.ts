import type * as z from "zod";

/** A null value deletes the key. */
export interface Change {
  key: string;
  value: Uint8Array | null;
}

/** The device's own ordered key-value state. */
export interface Database {
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose key starts with `prefix`, sorted by key. */
  entries(prefix: string): Promise<[string, Uint8Array][]>;
  /** All or nothing, and on the disk when it returns. */
  write(changes: Change[]): Promise<void>;
  /** Rewrites the files, so that deleted values are no longer in them. */
  compact?(): Promise<void>;
}

/** Numbers in keys are padded, so that they sort. */
export function sortable(n: number): string {
  return String(n).padStart(12, "0");
}

/** JSON records of one shape under one prefix. */
export class Table<Row> {
  readonly #database: Database;
  readonly #prefix: string;
  readonly #schema: z.ZodType<Row>;

  constructor(database: Database, name: string, schema: z.ZodType<Row>) {
    this.#database = database;
    this.#prefix = `${name}/`;
    this.#schema = schema;
  }

  async get(key: string): Promise<Row | undefined> {
    const bytes = await this.#database.get(this.#prefix + key);
    return bytes && this.#decode(bytes);
  }

  async entries(prefix = ""): Promise<[string, Row][]> {
    const entries = await this.#database.entries(this.#prefix + prefix);
    return entries.map(([key, bytes]) => [key.slice(this.#prefix.length), this.#decode(bytes)]);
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

  /** Describes giving a row, if there is one, another key. */
  async move(from: string, to: string): Promise<Change[]> {
    const row = await this.get(from);
    return [this.delete(from), row === undefined ? this.delete(to) : this.put(to, row)];
  }

  #decode(bytes: Uint8Array): Row {
    return this.#schema.parse(JSON.parse(new TextDecoder().decode(bytes)));
  }
}
