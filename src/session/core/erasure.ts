import type { Change } from "../../database/database.ts";
import type { KeyedRow, TableDefinition } from "../../database/table.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import type { Device } from "./device.ts";
import type { ErasedSession } from "./feature.ts";
import { keepOwnWork } from "./own-work.ts";
import { Session } from "./session.ts";

/** Closes an erased session's workspaces, whose files stay, and returns the changes that delete all of it but this user's own work. */
export async function forgetSession(device: Device, space: SpaceId, id: SessionId): Promise<Change[]> {
  const session = await Session.at(device, { space, session: id });
  const changes = session ? await keepOwnWork(session) : [];
  for (const feature of device.features) changes.push(...((await feature.onErase?.({ device, id, session })) ?? []));
  for (const record of device.workspaces.all()) if (record.session === id) await device.workspaces.close(record);
  for (const definition of device.tables) changes.push(...(await eraseRows(definition, { device, id, session })));
  return changes;
}

async function eraseRows(definition: TableDefinition, { device, id, session }: ErasedSession): Promise<Change[]> {
  const { scope, sessionOf, withoutSession, pinOf } = definition;
  const table = device.table(definition);
  const unpin = (entries: KeyedRow<unknown>[]): Change[] =>
    session && pinOf ? entries.map((entry) => session.localObjects.pin(pinOf(entry), [])) : [];
  if (scope === "session") return [...(await table.deleteAll(id)), ...(pinOf ? unpin(await table.entries(id)) : [])];
  const entries = sessionOf ? (await table.entries()).filter(([, row]) => sessionOf(row) === id) : [];
  return [
    ...entries.map(([key, row]) => (withoutSession ? table.put(key, withoutSession(row)) : table.delete(key))),
    ...unpin(entries),
  ];
}
