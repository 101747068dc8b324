import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { DeviceId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import type { Call } from "../../runtime/call.ts";
import { isDamage } from "../../sync/log-entry.ts";
import { short } from "../../text/short-id.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import type { DeviceSummary } from "./devices.ts";
import { membersOf } from "./devices.ts";

/**
 * Revokes a device in one space, or in all that it shares with this one. What it has already written stays. With
 * `person`, revokes its owner's other devices too. Returns every member that was revoked.
 */
export async function revoke(device: Device, request: Request<"revoke">, call: Call): Promise<DeviceSummary[]> {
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
  // Stop if a pull failed, since the revocation would cut off the work that was not read. Only warn of problems that
  // the target could have caused, so that it cannot block its own revocation.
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
    const ids = await revokeIn(space, target.id, request.person ?? false, call);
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

/**
 * Revokes `target` in one space, and with `wholePerson` every member of the same person. Returns their ids. Each
 * revocation reads the chain again, so a device that the person adds meanwhile is revoked too.
 */
async function revokeIn(
  { membership, sync }: Space,
  target: DeviceId,
  wholePerson: boolean,
  call: Call,
): Promise<DeviceId[]> {
  const person = membership.chain.members.get(target)?.person;
  const done: DeviceId[] = [];
  for (let next: DeviceId | undefined = target; next; ) {
    const failure = (await sync.revoke(next, call)).find((problem) => !isDamage(problem));
    if (failure)
      call.warn(
        `${membership.cardOf(next).device} is revoked, but what it writes still counts until \`waymark sync\` has read its log once more: ${failure.message}`,
      );
    done.push(next);
    const theirs = [...membership.chain.members.values()].filter((one) => one.person === person && !one.revoked);
    // Someone whose last device is revoked must not come back by their recovery phrase.
    next = wholePerson || theirs.every(({ kind }) => kind === "recovery") ? theirs[0]?.id : undefined;
  }
  return done;
}
