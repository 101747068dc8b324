import type { Request } from "../../api/operations.ts";
import type { DeviceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Role } from "../../space/chain.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import { pullIfPossible } from "../syncing/sync.ts";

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

/** Lists the devices of one space, or of all spaces. With `all`, it lists recovery phrases too. */
export async function devices(device: Device, request: Request<"devices">, call: Call): Promise<DeviceSummary[]> {
  const chosen = await device.spaces.chosen(request.space);
  await pullIfPossible(chosen, call);
  return chosen.flatMap((space) => membersOf(device, space)).filter(({ kind }) => request.all || kind === "device");
}

export function membersOf(device: Device, { name: space, membership }: Space): DeviceSummary[] {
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
