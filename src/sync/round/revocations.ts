import type { Table } from "../../database/table.ts";
import type { WaymarkError } from "../../domain/errors.ts";
import type { DeviceId, WriterId } from "../../domain/ids.ts";
import { acceptLate, lastRetiredByRevoked, lateEntries } from "../last-writes.ts";
import { isDamage } from "../log-entry.ts";
import type { Logs } from "../logs.ts";
import type { SpaceSyncOptions } from "./options.ts";

/** The parts of a `SpaceSync` that this file needs. */
interface Reader {
  logs: Logs;
  options: SpaceSyncOptions;
}

/**
 * Makes the final read for each revocation that has had none, and returns the problems of the last pull. A device
 * checks the chain after each push, before it reports the push or deletes anything. So a read of its logs that begins
 * after the revocation finds all that it reported as synced, and every drop that it went on to collect.
 */
export async function makeFinalReads(
  sync: Reader,
  refused: Map<WriterId, WaymarkError>,
  read: () => Promise<Map<WriterId, WaymarkError>>,
): Promise<Map<WriterId, WaymarkError>> {
  const { membership, replica, identity } = sync.options;
  const owed = async (problems: Map<WriterId, WaymarkError>): Promise<{ hash: string; device: DeviceId }[]> => {
    const catalogue = await replica.catalogue();
    // A log that was not read may close the revocation. Only the revoker goes on in spite of damage.
    const mayRead = (by: DeviceId): boolean =>
      [...problems.values()].every(
        (problem) => by === identity.id && (isDamage(problem) || problem.code === "store-rolled-back"),
      );
    return membership.chain.entries.flatMap(({ action, hash, by }) =>
      action.type === "revoke" && action.finalRead && !catalogue.isClosed(hash) && mayRead(by)
        ? [{ hash, device: action.device }]
        : [],
    );
  };
  const begun = await owed(refused);
  if (begun.length === 0) return refused;
  const late = await lateEntries(sync, (id) => begun.some(({ device }) => device === id));
  // Pull before accepting them: if another device has closed the revocation, they may have been written after that.
  const again = await read();
  const open = (await owed(again)).filter(({ hash }) => begun.some((one) => one.hash === hash));
  if (open.length === 0) return again;
  const accepted = late.filter((log) => log.entries.length > 0 && open.some(({ device }) => device === log.device));
  for (const log of accepted) await acceptLate(sync.logs, log);
  const facts = open.map(({ hash }) => ({ type: "retire" as const, blobs: [], closes: hash }));
  await replica.commit([{ document: "catalogue", facts, lane: "delivery" }]);
  // The accepted entries may say that their writer had read further in other logs.
  return accepted.length > 0 ? read() : again;
}

/** After each revocation, retires the blobs that a revoked device may still be deleting in its own `gc`. */
export async function retireAfterRevocations(sync: Reader, done: Table<number>): Promise<void> {
  const { membership, replica, database } = sync.options;
  const count = [...membership.chain.members.values()].filter(({ revoked }) => revoked).length;
  if (count === 0 || count === (await done.get("revoked"))) return;
  await replica.retire(await lastRetiredByRevoked(sync));
  await database.write([done.put("revoked", count)]);
}
