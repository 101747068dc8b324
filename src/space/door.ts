import * as z from "zod";
import { deriveKey } from "../crypto/keys.ts";
import { toHex } from "../crypto/sodium.ts";
import { newerFormat, WaymarkError } from "../domain/errors.ts";
import { SpaceId } from "../domain/ids.ts";
import type { Store } from "../store/contract/store.ts";
import { decodeJson, encodeJson } from "../text/json.ts";
import { Cipher, tampered } from "./cipher.ts";

/**
 * A store has version 1 until a member first asks to erase a session. Version 1 would take that entry of the chain for
 * tampering, and with version 2 it says that it needs upgrading.
 */
export const STORE_FORMAT = 2;
export const FORMAT_KEY = "format";

export function formatObject(space: SpaceId, version = 1): Uint8Array {
  return encodeJson({ version, space });
}

/** The space that a store holds, or null if it holds none. */
export async function spaceIn(store: Store): Promise<SpaceId | null> {
  return (await formatOf(store))?.space ?? null;
}

/** A store's version and space, or null if it holds none. */
export async function formatOf(store: Store): Promise<{ version: number; space: SpaceId } | null> {
  const bytes = await store.get(FORMAT_KEY);
  if (!bytes) return null;
  const version = decodeJson(z.object({ version: z.int() }), bytes)?.version ?? 0;
  if (version > STORE_FORMAT) throw newerFormat("the store", version);
  const format = decodeJson(z.object({ version: z.int().min(1), space: SpaceId }), bytes);
  if (!format) throw tampered(FORMAT_KEY, "it names no known format");
  return format;
}

export function wrongStore(where: string, found: SpaceId | null): WaymarkError {
  return found
    ? new WaymarkError(
        "store-other-space",
        `${where} holds another space`,
        "check the store's address; each space needs a folder or prefix of its own",
      )
    : new WaymarkError(
        "store-empty",
        `${where} holds no Waymark space`,
        "check the store's address, and that its disk is mounted",
      );
}

/** The key that opens the membership chain, and the hash that the chain's first entry must have. */
export const Door = z.object({ chainKey: z.string(), first: z.string() });
export type Door = z.infer<typeof Door>;

export const DOORS = "doors/";
export const DoorKey = z.string().regex(/^doors\/[0-9a-f]{32}$/);

export const doorKey = (secret: Uint8Array): string => `${DOORS}${toHex(deriveKey(secret, "door-name")).slice(0, 32)}`;
const doorCipher = (space: SpaceId, secret: Uint8Array): Cipher => new Cipher(space, [deriveKey(secret, "door-seal")]);

/**
 * Seals a door under the secret of an invite or a recovery phrase. Only someone with that secret can work out the
 * door's name, open it or forge it.
 */
export function sealDoor(space: SpaceId, secret: Uint8Array, door: Door): Uint8Array {
  return doorCipher(space, secret).seal(doorKey(secret), encodeJson(door));
}

export async function readDoor(store: Store, space: SpaceId, secret: Uint8Array): Promise<Door | null> {
  const envelope = await store.get(doorKey(secret));
  if (!envelope) return null;
  const door = decodeJson(Door, doorCipher(space, secret).open(doorKey(secret), envelope));
  if (!door) throw tampered(doorKey(secret), "it is malformed");
  return door;
}
