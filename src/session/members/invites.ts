import type { Request } from "../../api/operations.ts";
import type { DeviceId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { HOUR } from "../../runtime/durations.ts";
import type { Role } from "../../space/chain.ts";
import { formatInvite } from "../../space/invite-code.ts";
import type { Device } from "../core/device.ts";

interface InviteSummary {
  id: DeviceId;
  spaceId: SpaceId;
  by: string;
  role: Role;
  ownDevice: boolean;
  expires: string;
  state: "open" | "used" | "expired" | "cancelled";
}

/** The invites in the membership chain as this device has seen it, the newest first. */
export async function invites(device: Device, request: Request<"invites">): Promise<InviteSummary[]> {
  const chosen = request.space === undefined ? device.spaces.all() : [await device.spaces.find(request.space)];
  const now = device.clock.now();
  return chosen.flatMap(({ id: spaceId, membership }) =>
    [...membership.chain.invites.values()].reverse().map(
      ({ id, by, role, person, expires, state }): InviteSummary => ({
        id,
        spaceId,
        by: membership.cardOf(by).user,
        role,
        ownDevice: person !== null,
        expires: new Date(expires).toISOString(),
        state: state === "used" ? state : expires <= now ? "expired" : state === "void" ? "cancelled" : state,
      }),
    ),
  );
}

interface Invited {
  code: string;
  space: SpaceId;
  name: string;
  expires: string;
}

/** Makes an invite code. In a personal space, every invite is for another device of the same person. */
export async function invite(device: Device, request: Request<"invite">, call: Call): Promise<Invited> {
  const space = await device.spaces.find(request.space);
  const { membership, location } = space;
  membership.throwIfRevoked();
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
