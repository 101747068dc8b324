import type { Change } from "../../database/database.ts";
import type { KeyedRow, TableDefinition } from "../../database/table.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";

/** Closes an erased session's workspaces, whose files stay, and returns the changes that delete the rest of it. */
export async function forgetSession(device: Device, space: SpaceId, id: SessionId): Promise<Change[]> {
  const session = await Session.at(device, { space, session: id });
  const changes: Change[] = [];
  for (const feature of device.features) changes.push(...((await feature.onErase?.({ device, id, session })) ?? []));
  for (const record of device.workspaces.all()) if (record.session === id) await device.workspaces.close(record);
  for (const definition of device.tables) {
    for (const entry of await rowsOf(device, definition, id)) {
      changes.push(device.table(definition).delete(entry[0]));
      if (session && definition.pinOf) changes.push(session.localObjects.pin(definition.pinOf(entry), []));
    }
  }
  return changes;
}

async function rowsOf(device: Device, definition: TableDefinition, id: SessionId): Promise<KeyedRow<unknown>[]> {
  const { scope, sessionOf } = definition;
  if (scope === "session") return device.table(definition).entries(id);
  return sessionOf ? (await device.table(definition).entries()).filter(([, row]) => sessionOf(row) === id) : [];
}
