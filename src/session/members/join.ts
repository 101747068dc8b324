import { pathToFileURL } from "node:url";
import type { Request } from "../../api/operations.ts";
import { fromPhrase } from "../../crypto/phrase.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { DeviceId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { readDoor, spaceIn, wrongStore } from "../../space/door.ts";
import { badInvite, parseInvite } from "../../space/invite-code.ts";
import { Membership } from "../../space/membership.ts";
import {
  describeLocation,
  directoryOf,
  fillFromInvite,
  parseLocation,
  type StoreLocation,
  settleLocation,
} from "../../store/location.ts";
import type { Device } from "../core/device.ts";
import { sessions } from "../sessions/sessions.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { settlePersonalSpaces } from "./personal-spaces.ts";
import { refusePlantedStore, warnIfPublic } from "./store-checks.ts";

interface Joined {
  space: SpaceId;
  name: string;
  device: DeviceId;
  sessions: number;
  /** How many of them were saved on this device before it joined, and have moved into the space. */
  moved: number;
}

/** Joins a space with an invite code. */
export async function join(device: Device, request: Request<"join">, call: Call): Promise<Joined> {
  const { secret, first, location: given } = parseInvite(request.code);
  if (request.store === undefined) await refusePlantedStore(device, given);
  const directory = directoryOf(given);
  // A folder's name may look like a git remote's, so it is given as a URL.
  const address = request.store ?? (directory === null ? describeLocation(given) : pathToFileURL(directory).href);
  const own = parseLocation(address, request.cwd, request, call.env);
  const location = fillFromInvite(own, given, request);
  return enter(device, location, secret, first, request, call);
}

/** Joins a space with its recovery phrase, which needs no other device. */
export function recover(device: Device, request: Request<"recover">, call: Call): Promise<Joined> {
  return enter(
    device,
    parseLocation(request.store, request.cwd, request, call.env),
    fromPhrase(request.phrase),
    null,
    request,
    call,
  );
}

/**
 * Joins the space that `secret` opens, and pulls it. `first` is the hash of the chain's first entry, from an invite
 * code. It is null for a recovery phrase, which trusts the hash in the door.
 */
async function enter(
  device: Device,
  given: StoreLocation,
  secret: Uint8Array,
  first: string | null,
  { keepCredentials }: { keepCredentials?: boolean },
  call: Call,
): Promise<Joined> {
  const { spaces } = device;
  const location = await settleLocation(given, call.env);
  const where = describeLocation(location);
  const space = await spaces.lock(async () => {
    const membership = await spaces.withStore(location, {}, async (store) => {
      const id = await spaceIn(store);
      if (!id) throw wrongStore(where, null);
      const door = await readDoor(store, id, secret);
      if (!door && first === null)
        throw new WaymarkError(
          "bad-phrase",
          `that recovery phrase is not for the space in ${where}`,
          "check the store's address",
        );
      if (!door || (first !== null && door.first !== first))
        throw badInvite(`that invite is not for the space in ${where}, or has been used or has expired`);
      const known = spaces.get(id);
      known?.membership.throwIfRevoked();
      if (known)
        throw new WaymarkError(
          "already-member",
          `this device is already in the space "${known.name}"`,
          "see `waymark sessions`; use the code on the new device",
        );
      return Membership.join(device, store, id, door, secret, await device.card());
    });
    const asDefault = (await sessions(device, { all: true })).every(({ provisional }) => provisional);
    return spaces.add(membership, { location, personal: membership.chain.personal }, { asDefault });
  });
  if (keepCredentials) await space.shells.keep();
  await Promise.all([pullIfPossible([space], call), warnIfPublic(space, call)]);
  const moved = space.record.personal ? await settlePersonalSpaces(device, call) : 0;
  return {
    space: space.id,
    name: space.name,
    device: device.identity.id,
    sessions: (await space.replica.catalogue()).sessions().length,
    moved,
  };
}
