import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { CLOSED_DIRECTORIES, DirectoryRecord } from "./closed-directories.ts";
import { WorkspaceRecord } from "./workspace-record.ts";

export const WORKSPACES = defineTable({
  name: "workspaces",
  owner: "state",
  scope: "workspace",
  row: WorkspaceRecord,
  movedTo: ([, record], root) => [root, { ...record, root }],
});

/** A directory that has gone from the path `from` to `to`. It has a record if a session is open in it. */
export interface DirectoryMove {
  from: string;
  record: WorkspaceRecord | undefined;
  to: string;
}

/** Keeps the record of each directory in which a session is or was open, in the database and in memory. */
export class WorkspaceRegistry {
  readonly #table: Table<WorkspaceRecord>;
  readonly #records = new Map<string, WorkspaceRecord>();
  readonly #closedTable: Table<DirectoryRecord>;
  readonly #closed = new Map<string, DirectoryRecord>();

  constructor(database: Database) {
    this.#table = new Table(database, WORKSPACES);
    this.#closedTable = new Table(database, CLOSED_DIRECTORIES);
  }

  async load(): Promise<void> {
    for (const record of await this.#table.values()) this.#records.set(record.root, record);
    for (const record of await this.#closedTable.values()) this.#closed.set(record.root, record);
  }

  /** Every known directory, with a session or without. */
  directories(): DirectoryRecord[] {
    return [...this.#records.values(), ...[...this.#closed.values()].filter(({ root }) => !this.#records.has(root))];
  }

  directory(root: string): DirectoryRecord | undefined {
    return this.#records.get(root) ?? this.#closed.get(root);
  }

  all(): WorkspaceRecord[] {
    return [...this.#records.values()];
  }

  get(root: string): WorkspaceRecord | undefined {
    return this.#records.get(root);
  }

  /** Stores a record. `write` must make the change that it is given durable, and can add others to the same batch. */
  async put(record: WorkspaceRecord, write: (change: Change) => Promise<void>): Promise<void> {
    await write(this.#table.put(record.root, record));
    this.#records.set(record.root, record);
  }

  /** Forgets a workspace's session, and keeps what is about its directory. */
  async close(record: WorkspaceRecord, write: (changes: Change[]) => Promise<void>): Promise<void> {
    const closed = DirectoryRecord.parse(record);
    await write([this.#table.delete(record.root), this.#closedTable.put(record.root, closed)]);
    this.#records.delete(record.root);
    this.#closed.set(record.root, closed);
  }

  /** Updates the records in memory after their moved rows are written. `onVacated` runs while the old paths have none. */
  noteMoves(moves: DirectoryMove[], onVacated: () => void): void {
    const closed = moves.map(({ from }) => this.#closed.get(from));
    for (const { from } of moves) for (const records of [this.#records, this.#closed]) records.delete(from);
    onVacated();
    for (const [at, { record, to }] of moves.entries()) {
      const directory = closed[at];
      if (record) this.#records.set(to, { ...record, root: to });
      if (directory) this.#closed.set(to, { ...directory, root: to });
    }
  }
}
