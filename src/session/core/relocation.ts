import type { Change } from "../../database/database.ts";
import type { KeyedRow, TableDefinition } from "../../database/table.ts";
import type { DirectoryMove } from "../state/workspace-registry.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";

/**
 * Returns the changes that store every row of the moved workspaces under their new paths. Deletions come first, because
 * two workspaces may have swapped paths.
 */
export async function relocatedRows(device: Device, moves: DirectoryMove[]): Promise<Change[]> {
  const removals: Change[] = [];
  const additions: Change[] = [];
  for (const { from, record, to } of moves) {
    const localObjects = record && (await Session.at(device, record))?.localObjects;
    for (const definition of device.tables) {
      const table = device.table(definition);
      // Delete any row that an earlier workspace left at the new path, so that this one does not inherit it.
      if (definition.scope === "workspace") removals.push(table.delete(to));
      for (const entry of await rowsOf(device, definition, from)) {
        const moved: KeyedRow<unknown> = definition.movedTo?.(entry, to) ?? [to, entry[1]];
        removals.push(table.delete(entry[0]));
        additions.push(table.put(...moved));
        if (!localObjects || !definition.pinOf) continue;
        removals.push(localObjects.pin(definition.pinOf(entry), []));
        additions.push(localObjects.pin(definition.pinOf(moved), await localObjects.pinned(definition.pinOf(entry))));
      }
    }
  }
  return [...removals, ...additions];
}

async function rowsOf(device: Device, definition: TableDefinition, root: string): Promise<KeyedRow<unknown>[]> {
  const { scope, rootOf } = definition;
  const table = device.table(definition);
  if (scope === "workspace") return (await table.entries(root)).filter(([key]) => key.split("\0")[0] === root);
  return rootOf ? (await table.entries()).filter((entry) => rootOf(entry) === root) : [];
}
