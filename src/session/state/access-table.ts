import { existsSync } from "node:fs";
import * as z from "zod";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import type { Clock } from "../../runtime/clock.ts";
import { DAY } from "../../runtime/durations.ts";
import { Access } from "../../workspace/access.ts";
import type { AccessStorage } from "../../workspace/access-memory.ts";

/** How long the rows of a directory that is gone are kept. It may be on a disk that is not plugged in. */
const KEPT_WHEN_GONE_MS = 365 * DAY;

const rootIn = (key: string): string => key.slice(0, key.indexOf("\0"));

/** Who may read and write paths of a directory. The rows outlive its sessions, and never leave this device. */
export const ACCESS = defineTable({
  name: "access",
  owner: "state",
  scope: "workspace",
  row: z.object({ access: Access, time: z.number() }),
  movedTo: ([key, row], root) => [root + key.slice(rootIn(key).length), row],
});

export function accessStorage(database: Database, clock: Clock, root: string): AccessStorage {
  const [table, prefix] = [new Table(database, ACCESS), `${root}\0`];
  return {
    load: async () =>
      (await table.entries(prefix))
        .sort(([, a], [, b]) => a.time - b.time)
        .map(([key, { access }]) => [key.slice(prefix.length), access]),
    save: (rows) =>
      database.write(
        rows.map(([key, access]) =>
          access ? table.put(prefix + key, { access, time: clock.now() }) : table.delete(prefix + key),
        ),
      ),
  };
}

/** Returns the changes that delete the old rows of directories that no longer exist. */
export async function expiredAccess(database: Database, now: number): Promise<Change[]> {
  const table = new Table(database, ACCESS);
  return (await table.entries())
    .filter(([key, { time }]) => now - time > KEPT_WHEN_GONE_MS && !existsSync(rootIn(key)))
    .map(([key]) => table.delete(key));
}
