import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { parseInvite } from "../../space/invite-code.ts";
import type { Device } from "../core/device.ts";
import { PERSONAL } from "../core/space.ts";
import { init } from "../members/init.ts";
import { join } from "../members/join.ts";

interface StoreStep {
  /** The space that the request named, by its store or by a code. */
  space: SpaceId | null;
  recoveryPhrase: string | null;
}

/**
 * Joins with the request's code, or puts the personal space in its store. The fields that say how to reach a store go
 * to `join` and `init` as they are. With neither, `keepCredentials` is about the stores that the device has.
 */
export async function storeStep(device: Device, request: Request<"setup">, call: Call): Promise<StoreStep> {
  const { store, join: code } = request;
  if (code !== undefined) {
    // A code works once, so a second run with it only finds the space that the first run joined.
    const { first } = parseInvite(code);
    const known = device.spaces.all().find(({ membership }) => membership.chain.first === first);
    known?.membership.throwIfRevoked();
    if (known && request.keepCredentials !== undefined)
      await (request.keepCredentials ? known.shells.keep() : known.shells.forget());
    return { space: known?.id ?? (await join(device, { ...request, code }, call)).space, recoveryPhrase: null };
  }
  if (store !== undefined) return init(device, { ...request, store, space: PERSONAL }, call);
  if ((request.endpoint ?? request.region ?? request.profile) !== undefined)
    throw new WaymarkError("usage", "an endpoint, a region or a profile needs a store", "add --store or --join");
  for (const { shells, record } of request.keepCredentials === undefined ? [] : device.spaces.all())
    if (record.location !== null) await (request.keepCredentials ? shells.keep() : shells.forget());
  return { space: null, recoveryPhrase: null };
}
