import { isDeepStrictEqual } from "node:util";
import type { Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { inShell, type Shell } from "../../runtime/shell.ts";
import { recordOf, restored, ShellRecord } from "./shell-record.ts";

export const WORKSPACE_SHELLS = defineTable({
  name: "workspace-shells",
  owner: "shells",
  scope: "workspace",
  row: ShellRecord,
});

/** Remembers the shell of the last command that worked in each workspace, for the background work there. */
export class WorkspaceShells {
  readonly #database: Database;
  readonly #table: Table<ShellRecord>;
  readonly #own: Shell;
  readonly #last = new Map<string, Shell>();
  readonly #recorded = new Map<string, ShellRecord>();
  /** The shell in which background work last reached the workspace's git remote. */
  readonly #reached = new Map<string, Shell>();

  constructor(database: Database, own: Shell) {
    this.#database = database;
    this.#table = new Table(database, WORKSPACE_SHELLS);
    this.#own = own;
  }

  async load(): Promise<void> {
    // A damaged row must not keep the daemon from starting. The next command writes it again.
    for (const [root, record] of await this.#table.entries().catch(() => [])) {
      this.#recorded.set(root, record);
      this.#last.set(root, restored(record, this.#own));
    }
  }

  /** The shell for background work in `root`. */
  at(root: string): Shell {
    return this.#last.get(root) ?? this.#own;
  }

  /** Notes that a command worked in `root`. It writes only if the shell's record has changed, and nobody waits for that. */
  worked(root: string, shell: Shell): void {
    if (shell.of === "daemon" || (shell.of === "partial caller" && this.#last.has(root))) return;
    this.#last.set(root, { ...shell, of: "daemon" });
    const record = recordOf(shell);
    if (isDeepStrictEqual(record, this.#recorded.get(root))) return;
    this.#recorded.set(root, record);
    this.#database.write([this.#table.put(root, record)]).catch(() => this.#recorded.delete(root));
  }

  /**
   * Runs background work that asks the git remote. The last command may have needed no credentials, so if its shell
   * fails, this tries the one that last reached the remote, or else the daemon's.
   */
  async withRemote(root: string, work: () => Promise<void>): Promise<void> {
    const attempt = async (shell: Shell): Promise<void> => {
      await inShell(shell, work);
      this.#reached.set(root, shell);
    };
    const [last, earlier] = [this.at(root), this.#reached.get(root) ?? this.#own];
    await attempt(last).catch((error: unknown) =>
      earlier === last ? Promise.reject(error) : attempt(earlier).catch(() => Promise.reject(error)),
    );
  }

  async forget(root: string): Promise<void> {
    for (const known of [this.#last, this.#recorded, this.#reached]) known.delete(root);
    await this.#database.write([this.#table.delete(root)]);
  }
}
