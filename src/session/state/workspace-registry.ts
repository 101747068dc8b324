import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { WorkspaceRecord } from "./workspace-record.ts";

export const WORKSPACES = defineTable({
  name: "workspaces",
  owner: "state",
  scope: "workspace",
  row: WorkspaceRecord,
  movedTo: ([, record], root) => [root, { ...record, root }],
});

/** A workspace whose directory is now at the path `to`. */
export interface DirectoryMove {
  record: WorkspaceRecord;
  to: string;
}

/** Keeps the record of each directory in which a session is open, in the database and in memory. */
export class WorkspaceRegistry {
  readonly #table: Table<WorkspaceRecord>;
  readonly #records = new Map<string, WorkspaceRecord>();

  constructor(database: Database) {
    this.#table = new Table(database, WORKSPACES);
  }

  async load(): Promise<void> {
    for (const record of await this.#table.values()) this.#records.set(record.root, record);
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

  async delete(root: string, write: (change: Change) => Promise<void>): Promise<void> {
    await write(this.#table.delete(root));
    this.#records.delete(root);
  }

  /** Updates the records in memory after their moved rows are written. `onVacated` runs while the old paths have none. */
  noteMoves(moves: DirectoryMove[], onVacated: () => void): void {
    for (const { record } of moves) this.#records.delete(record.root);
    onVacated();
    for (const { record, to } of moves) this.#records.set(to, { ...record, root: to });
  }
}
