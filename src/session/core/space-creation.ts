// Creating a space takes several writes to the store and one to the database. The device notes its intent in the
// database first, so that after a crash it knows that the leftovers in the store are its own and safe to remove.

import * as z from "zod";
import { toPhrase } from "../../crypto/phrase.ts";
import { defineTable } from "../../database/table.ts";
import type { SpaceId } from "../../domain/ids.ts";
import { memberKey } from "../../space/chain.ts";
import { FORMAT_KEY, spaceIn } from "../../space/door.ts";
import type { Store } from "../../store/contract/store.ts";
import type { Device } from "./device.ts";
import type { Space } from "./space.ts";

/** The spaces that this device began to make, and has not entered. */
export const UNFINISHED_SPACES = defineTable({
  name: "foundings",
  owner: "core",
  scope: "space",
  row: z.literal(true),
});

/** The spaces for which this device began to make a recovery phrase that nobody has seen. */
export const UNSHOWN_PHRASES = defineTable({
  name: "unshown-phrases",
  owner: "core",
  scope: "space",
  row: z.literal(true),
});

/** The space that a store holds, after clearing away one that this device never finished making. */
export async function finishedSpaceIn(device: Device, store: Store): Promise<SpaceId | null> {
  const id = await spaceIn(store);
  if (!id || !(await device.table(UNFINISHED_SPACES).get(id))) return id;
  // Keep a space that has been used: a home restored from a backup may not know that it was finished.
  const [members, heads] = [await store.list("members/"), await store.list("heads/")];
  if (heads.length > 0 || members.some(({ key }) => key !== memberKey(0))) return id;
  await store.delete(memberKey(0));
  await store.delete(FORMAT_KEY);
  return null;
}

/**
 * Makes a recovery phrase, or returns null if this person has been shown one that still works. A phrase that a crash
 * kept from being shown is revoked.
 */
export async function ensureRecoveryPhrase(device: Device, space: Space): Promise<string | null> {
  const { identity, database } = device;
  const { membership, store, sync } = space;
  await membership.refresh(store);
  const person = membership.chain.members.get(identity.id)?.person;
  const phrases = [...membership.chain.members.values()].filter(
    (member) => member.kind === "recovery" && member.person === person && !member.revoked,
  );
  const unseen = (await device.table(UNSHOWN_PHRASES).get(space.id))
    ? phrases.filter(({ addedBy }) => addedBy === identity.id)
    : [];
  for (const { id } of unseen) await sync.revoke(id);
  if (phrases.length > unseen.length) return null;
  await database.write([device.table(UNSHOWN_PHRASES).put(space.id, true)]);
  const phrase = toPhrase(await membership.addRecovery(store));
  await database.write([device.table(UNSHOWN_PHRASES).delete(space.id)]);
  return phrase;
}
