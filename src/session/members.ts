import type { Call } from "../call.ts";
import { fromPhrase } from "../crypto/phrase.ts";
import { WaymarkError } from "../errors.ts";
import type { DeviceId, SpaceId } from "../ids.ts";
import { pick } from "../pick.ts";
import { short } from "../short-id.ts";
import type { Role } from "../space/chain.ts";
import { readDoor, spaceIn, wrongStore } from "../space/door.ts";
import { badInvite, formatInvite, parseInvite } from "../space/invite-code.ts";
import { Membership } from "../space/membership.ts";
import { describeLocation, type S3Options, type StoreLocation } from "../store/location.ts";
import { isDamage } from "../sync/log-entry.ts";
import type { Device } from "./device.ts";
import { locationFor, type StoreRequest } from "./init.ts";
import { sessions } from "./sessions.ts";
import type { Space } from "./space.ts";
import { pullIfPossible } from "./sync.ts";

const HOUR = 3_600_000;

export interface InviteRequest {
  space?: string;
  /** In a team space: for another device of this person's, and not for someone new. */
  ownDevice?: boolean;
  admin?: boolean;
  hours?: number;
}

export interface Invited {
  code: string;
  space: SpaceId;
  name: string;
  expires: string;
}

export async function invite(device: Device, request: InviteRequest, call: Call): Promise<Invited> {
  const space = await device.spaces.find(request.space);
  const { membership, location } = space;
  membership.checkStanding();
  const self = membership.chain.members.get(device.identity.id);
  const own = self && (request.ownDevice || membership.chain.personal) ? self : null;
  const role: Role = own?.role ?? (request.admin ? "admin" : "member");
  const expires = device.clock.now() + (request.hours ?? 72) * HOUR;
  const secret = await membership.invite(space.store, { person: own?.person ?? null, role, expires });
  if (space.record.location === null)
    call.warn(
      "this space's store is a folder in this device's home; `waymark init --store URL` moves it where other machines can reach it",
    );
  return {
    code: formatInvite({ secret, first: membership.chain.first, location }),
    space: space.id,
    name: space.name,
    expires: new Date(expires).toISOString(),
  };
}

export interface Joined {
  space: SpaceId;
  name: string;
  device: DeviceId;
  sessions: number;
}

export function join(
  device: Device,
  request: S3Options & { cwd: string; code: string; store?: string },
  call: Call,
): Promise<Joined> {
  const { secret, first, location: given } = parseInvite(request.code);
  // This device's own credentials are used, so its own choice of endpoint comes before the invite's.
  const own = locationFor({ ...request, store: request.store ?? describeLocation(given) }, call);
  const inherits = own.kind === "s3" && given.kind === "s3";
  const location = inherits
    ? { ...own, endpoint: own.endpoint ?? given.endpoint, region: request.region ?? given.region ?? own.region }
    : own;
  return enter(device, location, secret, first, call);
}

/** Enters a space with its recovery phrase, which takes no other device. */
export function recover(device: Device, request: StoreRequest & { phrase: string }, call: Call): Promise<Joined> {
  return enter(device, locationFor(request, call), fromPhrase(request.phrase), null, call);
}

/** `first` is the hash of the chain's first entry as an invite gives it; a recovery phrase has only the door's word. */
function enter(
  device: Device,
  location: StoreLocation,
  secret: Uint8Array,
  first: string | null,
  call: Call,
): Promise<Joined> {
  const { spaces } = device;
  const where = describeLocation(location);
  return spaces.turn(async () => {
    const membership = await spaces.visit(location, {}, async (store) => {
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
      known?.membership.checkStanding();
      if (known)
        throw new WaymarkError(
          "already-member",
          `this device is already in the space "${known.name}"`,
          "see `waymark sessions`; use the code on the new device",
        );
      return Membership.join(device, store, id, door, secret, await device.card());
    });
    const asDefault = (await sessions(device, { all: true })).length === 0;
    const space = await spaces.add(membership, { location, personal: membership.chain.personal }, { asDefault });
    await pullIfPossible([space], call);
    return {
      space: space.id,
      name: space.name,
      device: device.identity.id,
      sessions: (await space.replica.catalogue()).sessions().length,
    };
  });
}

export interface DeviceSummary {
  id: DeviceId;
  name: string;
  user: string;
  space: string;
  kind: "device" | "recovery";
  role: Role;
  joined: string;
  current: boolean;
  revoked: boolean;
}

/** The devices of one space, or of all. Recovery phrases count as devices with `all`. */
export async function devices(
  device: Device,
  request: { space?: string; all?: boolean },
  call: Call,
): Promise<DeviceSummary[]> {
  const chosen = await device.spaces.chosen(request.space);
  await pullIfPossible(chosen, call);
  return chosen.flatMap((space) => membersOf(device, space)).filter(({ kind }) => request.all || kind === "device");
}

function membersOf(device: Device, { name: space, membership }: Space): DeviceSummary[] {
  return [...membership.chain.members.values()].map(({ id, kind, role, joined, revoked }) => {
    const { device: name, user } = membership.cardOf(id);
    return {
      id,
      name,
      user,
      space,
      kind,
      role,
      joined: new Date(joined).toISOString(),
      current: id === device.identity.id,
      revoked: revoked !== null,
    };
  });
}

/**
 * Shuts a device out of one space, or of all that it shares with this one. What it wrote until now stays.
 * With `person`, so are its owner's other devices. Returns all that was revoked.
 */
export async function revoke(
  device: Device,
  request: { device: string; space?: string; person?: boolean },
  call: Call,
): Promise<DeviceSummary[]> {
  const chosen = await device.spaces.chosen(request.space);
  const problems = new Map<Space, WaymarkError[]>();
  for (const space of chosen) problems.set(space, await space.sync.round(call, { thorough: true, push: false }));
  const live = chosen.flatMap((space) => membersOf(device, space)).filter(({ revoked }) => !revoked);
  const distinct = [...new Map(live.map((member) => [member.id, member])).values()];
  const target = pick("device", request.device, distinct, ({ name, user }) => `${name} of ${user}`);
  if (!target)
    throw new WaymarkError(
      "unknown-device",
      `there is no device "${request.device}" to revoke`,
      "see `waymark devices`",
    );
  const shared = chosen.filter(({ membership }) => membership.chain.live(target.id));
  // Work that could not be read just now would be cut off. What the device itself may have spoilt must not protect it.
  for (const problem of shared.flatMap((space) => problems.get(space) ?? [])) {
    if (!isDamage(problem) && !["store-rolled-back", "store-moved", "newer-format"].includes(problem.code))
      throw problem;
    call.warn(problem.message);
  }
  const personIn = ({ membership: { chain } }: Space, id: DeviceId) => chain.members.get(id)?.person;
  if (request.person && shared.some((space) => personIn(space, target.id) === personIn(space, device.identity.id)))
    throw new WaymarkError(
      "not-allowed",
      `${target.name} is one of your own devices, and this one cannot revoke itself`,
      "leave out --person, or ask another admin; nothing was changed",
    );
  const revoked: DeviceSummary[] = [];
  for (const space of shared) {
    const ids = await revokeIn(space, target.id, request.person ?? false);
    for (const member of membersOf(device, space)) {
      const { id, name, user } = member;
      const other = id === device.identity.id ? undefined : space.membership.chain.live(id);
      const isTheirs = other?.kind === "device" && other.person === personIn(space, target.id);
      if (ids.includes(id)) revoked.push(member);
      else if (other && ids.some((one) => one === other.addedBy))
        call.warn(
          `${target.name} added ${name} (${user}), which still works; if in doubt, \`waymark revoke ${short(id)}\``,
        );
      else if (isTheirs && other.person !== personIn(space, device.identity.id))
        call.warn(
          `${user} also has ${name}, which still works; \`waymark revoke --person ${short(id)}\` revokes all of theirs`,
        );
    }
  }
  return revoked.sort((a, b) => Number(b.id === target.id) - Number(a.id === target.id));
}

/** Each revocation reads the chain afresh, so a device that the person adds meanwhile goes too. */
async function revokeIn({ membership, sync }: Space, target: DeviceId, wholePerson: boolean): Promise<DeviceId[]> {
  const person = membership.chain.members.get(target)?.person;
  const done: DeviceId[] = [];
  for (let next: DeviceId | undefined = target; next; ) {
    await sync.revoke(next);
    done.push(next);
    const theirs = [...membership.chain.members.values()].filter((one) => one.person === person && !one.revoked);
    // Someone whose last device is revoked must not come back by their recovery phrase.
    next = wholePerson || theirs.every(({ kind }) => kind === "recovery") ? theirs[0]?.id : undefined;
  }
  return done;
}
