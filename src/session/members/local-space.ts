// A save before `join` or `recover` makes a local personal space. Once the device is in its user's real personal space,
// the local one is emptied into that and removed. The objects are linked first, and one database write then moves
// everything else, so a crash leaves the sessions whole in one space or the other.

import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { nullIfMissing, WaymarkError } from "../../domain/errors.ts";
import { SpaceId } from "../../domain/ids.ts";
import { linkStore } from "../../git/objects/link-store.ts";
import type { Call } from "../../runtime/call.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import type { DocumentEdit } from "../../sync/replica.ts";
import { SessionHeader } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { SPACES } from "../core/spaces.ts";
import { firstFreeName } from "../sessions/new.ts";
import { editsToMove } from "./move-session.ts";

/** The spaces that were emptied and removed, and whose folders have yet to be deleted. */
export const EMPTIED_SPACES = defineTable({
  name: "emptied-spaces",
  owner: "members",
  scope: "space",
  row: z.literal(true),
});

const ObjectStoreName = SessionHeader.pick({ project: true, format: true });

/** The local spaces whose sessions belong in the personal space. */
function spacesToEmpty({ spaces }: Device): Space[] {
  const { personal } = spaces;
  return personal && !personal.isLocal ? spaces.all().filter(({ isLocal }) => isLocal) : [];
}

/**
 * Moves the sessions of a local space into the personal space, and returns how many there were. Returns null, having
 * done nothing, if the device is busy. The caller must be outside the `CollectionLock`.
 */
export async function emptyLocalSpaces(device: Device, call: Call): Promise<number | null> {
  let moved = 0;
  const move = async (): Promise<void> => {
    for (const from of spacesToEmpty(device)) {
      await from.sync.pause(async () => {
        // Another home on this machine may have joined since the last round. A store that is lost stops nothing.
        await from.membership.refresh(from.store).catch(() => {});
        const to = device.spaces.personal;
        if (to && from.isLocal) moved += await moveSessions(device, from, to, call);
        // A round may be waiting for this pause to end. It must find no store, or it would pull the old space again.
        await deleteFolders(device);
      });
    }
  };
  if (spacesToEmpty(device).length > 0 && !(await device.collectionLock.ifIdle(move))) return null;
  await deleteFolders(device);
  return moved;
}

async function moveSessions(device: Device, from: Space, to: Space, call: Call): Promise<number> {
  const [source, target] = [await from.replica.catalogue(), await to.replica.catalogue()];
  const headers = source.sessions().flatMap(({ id }) => source.session(id) ?? []);
  const theirs = new Set(target.sessions().map(({ name }) => name));
  const taken = new Set([...theirs, ...headers.map(({ name }) => name)]);
  const edits: DocumentEdit[] = [];
  const renamings: string[] = [];
  for (const header of headers) {
    const session = await Session.load(device, from, header);
    if (source.unread + session.timeline.unread > 0) throw unreadable(header.name);
    const known = target.session(header.id)?.name;
    const name = known ?? (theirs.has(header.name) ? firstFreeName(taken, header.name) : header.name);
    taken.add(name);
    if (name !== header.name) renamings.push(`this device's session "${header.name}" is now "${name}"`);
    edits.push(...(await editsToMove(session, to, name, call)));
  }
  const provisional = [...source.provisional.values()];
  for (const header of provisional)
    edits.push({ document: header.id, facts: (await from.replica.timeline(header.id)).allFacts() });

  const oldStores: LocalObjects[] = [];
  const changes = await movedRows(device, from.id, to.id);
  for (const folder of await objectFolders(device, from.id)) {
    const [, project, format] = folder.split("-");
    const name = ObjectStoreName.parse({ project, format });
    const [old, current] = [await device.localObjects(from.id, name), await device.localObjects(to.id, name)];
    call.progress({ step: "moving this device's sessions" });
    await linkStore(old.objects, current.objects);
    for (const change of await current.holdAllOf(old)) changes.push(change);
    oldStores.push(old);
  }
  changes.push(device.table(EMPTIED_SPACES).put(from.id, true));
  await device.spaces.remove(from, (removal) => to.replica.commit(edits, [...changes, removal], { provisional }));

  for (const record of device.workspaces.all().filter(({ space }) => space === from.id)) {
    // The record's row was written with the others, so only the copy in memory is out of date.
    await device.workspaces.store({ ...record, space: to.id }, async () => {});
    device.directories.close(record.root);
    device.directories.reportIfUnwatched(record.root);
  }
  for (const { objects } of oldStores) objects.close();
  device.emit({ type: "sessions", space: to.id });
  for (const renaming of renamings) call.warn(`${renaming}, since your personal space has one of that name`);
  return headers.length;
}

/**
 * Returns the changes that delete the old space's own rows, whose keys start with its id, and that make every row of a
 * declared table that names the old space name the new one. An id is 128 random bits, so nothing else can match it.
 */
async function movedRows(device: Device, from: SpaceId, to: SpaceId): Promise<Change[]> {
  const declared = new Set(device.tables.filter((table) => table !== SPACES).map(({ name }) => name));
  const [removals, additions]: [Change[], Change[]] = [[], []];
  for (const [key, value] of await device.database.entries("")) {
    const [table = "", first = ""] = key.split("/");
    if (first.startsWith(from)) removals.push({ key, value: null });
    const row = declared.has(table) ? Buffer.from(value).toString() : "";
    if (row.includes(`"${from}"`))
      additions.push({ key: key.replace(from, to), value: Buffer.from(row.replaceAll(`"${from}"`, `"${to}"`)) });
  }
  return [...removals, ...additions];
}

async function objectFolders({ home }: Device, space: SpaceId): Promise<string[]> {
  const names = (await readdir(join(home, "objects")).catch(nullIfMissing)) ?? [];
  return names.filter((name) => name.startsWith(`${space}-`));
}

/** Deletes the default store and the object stores of each space that was emptied. */
async function deleteFolders(device: Device): Promise<void> {
  const table = device.table(EMPTIED_SPACES);
  for (const [key] of await table.entries()) {
    const space = SpaceId.parse(key);
    const objects = (await objectFolders(device, space)).map((name) => join("objects", name));
    for (const folder of [join("stores", space), ...objects])
      await rm(join(device.home, folder), { recursive: true, force: true });
    await device.database.write([table.delete(space)]);
  }
}

function unreadable(name: string): WaymarkError {
  return new WaymarkError(
    "newer-format",
    `a newer Waymark wrote to the session "${name}", so this one cannot move it whole`,
    "upgrade Waymark on this device; nothing was changed",
  );
}
