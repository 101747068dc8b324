// Making a space takes several writes to the store and one here. Each is announced in the database first, so that
// whatever a crash leaves in the store is known to be this device's own, and of no use to anyone.
import * as z from "zod";
import { toPhrase } from "../crypto/phrase.ts";
import type { SpaceId } from "../ids.ts";
import { memberKey } from "../space/chain.ts";
import { FORMAT_KEY, spaceIn } from "../space/door.ts";
import { Table } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import type { Device } from "./device.ts";
import type { Space } from "./space.ts";

/** The spaces that this device began to make, and has not entered. */
export const foundings = (device: Device): Table<true> => new Table(device.database, "foundings", z.literal(true));

/** The spaces for which it began to make a recovery phrase that nobody has seen. */
const unshown = (device: Device): Table<true> => new Table(device.database, "unshown-phrases", z.literal(true));

/** The space that a store holds, after clearing away one that this device never finished making. */
export async function settledSpaceIn(device: Device, store: Store): Promise<SpaceId | null> {
  const id = await spaceIn(store);
  if (!id || !(await foundings(device).get(id))) return id;
  // A home that was put back from a backup may not know that the space was finished after all.
  const [members, heads] = [await store.list("members/"), await store.list("heads/")];
  if (heads.length > 0 || members.some(({ key }) => key !== memberKey(0))) return id;
  await store.delete(memberKey(0));
  await store.delete(FORMAT_KEY);
  return null;
}

/** A new recovery phrase, or null if this person has been shown one that still works. */
export async function phraseIfLacking(device: Device, space: Space): Promise<string | null> {
  const { identity, database } = device;
  const { membership, store, sync } = space;
  await membership.refresh(store);
  const person = membership.chain.members.get(identity.id)?.person;
  const phrases = [...membership.chain.members.values()].filter(
    (member) => member.kind === "recovery" && member.person === person && !member.revoked,
  );
  const unseen = (await unshown(device).get(space.id)) ? phrases.filter(({ addedBy }) => addedBy === identity.id) : [];
  for (const { id } of unseen) await sync.revoke(id);
  if (phrases.length > unseen.length) return null;
  await database.write([unshown(device).put(space.id, true)]);
  const phrase = toPhrase(await membership.addRecovery(store));
  await database.write([unshown(device).delete(space.id)]);
  return phrase;
}
