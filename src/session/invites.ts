import type { DeviceId, SpaceId } from "../ids.ts";
import type { Role } from "../space/chain.ts";
import type { Device } from "./device.ts";

export interface InviteSummary {
  id: DeviceId;
  spaceId: SpaceId;
  by: string;
  role: Role;
  ownDevice: boolean;
  expires: string;
  state: "open" | "used" | "expired" | "cancelled";
}

/** The invites in the membership chain as this device has seen it, the newest first. */
export async function invites(device: Device, request: { space?: string }): Promise<InviteSummary[]> {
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
