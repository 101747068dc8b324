import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Request } from "../../api/operations.ts";
import { messageOf, nullIfMissing, WaymarkError } from "../../domain/errors.ts";
import type { SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { FORMAT_KEY, formatObject, spaceIn, wrongStore } from "../../space/door.ts";
import { inBatch } from "../../store/batch.ts";
import {
  describeLocation,
  directoryOf,
  forwardingAddress,
  isSameStore,
  parseLocation,
  type StoreLocation,
  settleLocation,
} from "../../store/location.ts";
import { collectStore } from "../../sync/upkeep/collect.ts";
import type { Device } from "../core/device.ts";
import { PERSONAL, type Space } from "../core/space.ts";
import { ensureRecoveryPhrase, finishedSpaceIn } from "../core/space-creation.ts";
import { copyStore } from "./copy-store.ts";
import { settlePersonalSpaces } from "./personal-spaces.ts";
import { checkVisibility } from "./store-checks.ts";

interface Initialised {
  space: SpaceId;
  name: string;
  store: string;
  /** Null if this person already has a phrase for the space. A phrase is shown only this once, and is not stored. */
  recoveryPhrase: string | null;
}

/** Creates a space in a store, or moves an existing space there with all that it has saved. */
export async function init(device: Device, request: Request<"init">, call: Call): Promise<Initialised> {
  const { spaces } = device;
  const location = await settleLocation(parseLocation(request.store, request.cwd, request, call.env), call.env);
  const name = request.space ?? PERSONAL;
  const { space, recoveryPhrase } = await spaces.lock(async () => {
    // Forget first, since the credentials may no longer reach the store.
    if (request.keepCredentials === false)
      for (const { location: at, shells } of spaces.all())
        if (describeLocation(at) === describeLocation(location)) await shells.forget();
    const found = await spaces.withStore(location, { mayCreate: true }, (store) => finishedSpaceIn(device, store));
    const named =
      name === PERSONAL ? spaces.personal : spaces.all().find((space) => space.name === name || space.id === name);
    const existing = request.space === undefined && found ? (spaces.get(found) ?? named) : named;
    if (found && found !== existing?.id) {
      const { code, message } = wrongStore(describeLocation(location), found);
      throw new WaymarkError(
        code,
        message,
        "to enter that space use `waymark join` or `waymark recover`; for a new one, give another repository, folder or prefix",
      );
    }
    const directory = directoryOf(location);
    if (!found && directory !== null) await refuseOccupied(directory);
    const isInUse = existing !== undefined && isSameStore(existing.location, location);
    await checkVisibility(device, location, isInUse || request.allowPublic === true, call);
    const space = existing ?? (await spaces.create(name, location));
    if (existing) await move(device, space, location, call);
    if (request.keepCredentials !== undefined)
      await (request.keepCredentials ? space.shells.keep() : space.shells.forget());
    if (name === PERSONAL && space.record.personal) await spaces.choosePersonal(space);
    return { space, recoveryPhrase: await ensureRecoveryPhrase(device, space) };
  });
  if (space.record.personal) await settlePersonalSpaces(device, call);
  else if (request.space === undefined)
    call.warn(
      `that store holds the team space "${space.name}", so your personal space was not put there; give it another repository, folder or prefix`,
    );
  return { space: space.id, name: space.name, store: describeLocation(location), recoveryPhrase };
}

/** Throws if the folder holds the user's own files. Saves leave out a store's folder, so they would miss those. */
async function refuseOccupied(path: string): Promise<void> {
  const names = (await readdir(path).catch(nullIfMissing)) ?? [];
  // An empty `members` folder is all that remains of a space whose creation was never finished.
  const isLeftOver = (await readdir(join(path, "members")).catch(() => null))?.length === 0;
  const own = names.find(
    (name) => !name.startsWith(".") && name !== "lost+found" && !(isLeftOver && name === "members"),
  );
  if (own === undefined) return;
  throw new WaymarkError(
    "store-not-empty",
    `${path} is not empty: it holds ${own}`,
    "give a new or empty folder; nothing was changed",
  );
}

/**
 * Moves a space to another store. It copies the objects and then switches, so an interrupted move leaves the old store
 * in use, and can be run again.
 */
async function move(device: Device, space: Space, location: StoreLocation, call: Call): Promise<void> {
  const old = space.location;
  const wasDefault = space.record.location === null;
  let hasMerged = false;
  await space.sync.pause(async () => {
    if (!isSameStore(old, location)) {
      await device.spaces.withStore(location, { mayCreate: true }, async (target) => {
        const isThere = (await spaceIn(target)) === space.id;
        if (!isThere && !(await target.create(FORMAT_KEY, formatObject(space.id, space.membership.chain.storeFormat))))
          throw wrongStore(describeLocation(location), space.id);
        // If the target has the space and the old address does not, there is nothing to copy from.
        const reachable = isThere ? (await spaceIn(space.store).catch(() => null)) === space.id : true;
        if (!reachable) return space.sync.resendMissing(target);
        const { isReturning } = await inBatch(target, (batch) => copyStore(space, batch, call));
        hasMerged = isThere;
        if (!isThere || isReturning)
          await space.sync.leaveForwardingAddress(space.store, forwardingAddress(location)).catch(() => {});
      });
    }
    if (!isSameStore(old, location)) await space.store.clearCache?.().catch(() => {});
    await device.spaces.relocate(space, location);
    if (!isSameStore(old, location)) await space.shells.forgetUnneeded();
  });
  const [problem] = await space.sync.round(call, { thorough: true });
  if (problem) return call.warn(problem.message);
  if (hasMerged) await eraseAgain(space, call);
  if (wasDefault && !isSameStore(old, location)) await discardDefault(space, old);
}

/** Deletes what has been erased, after two stores of the space were merged: one of them may still have had it. */
async function eraseAgain(space: Space, call: Call): Promise<void> {
  if (space.membership.chain.erased.size === 0) return;
  await collectStore(space.sync, { graceMs: Number.POSITIVE_INFINITY, dryRun: false }, call).catch((error: unknown) =>
    call.warn(`the store may hold erased sessions until you run \`waymark gc\`: ${messageOf(error)}`),
  );
}

/** Deletes the default store after a move, unless another device may be reading it or the new store is inside it. */
async function discardDefault(space: Space, old: StoreLocation): Promise<void> {
  const devices = [...space.membership.chain.members.values()].filter(({ kind }) => kind === "device");
  const directory = directoryOf(old);
  if (directory === null || devices.length !== 1 || directoryOf(space.location)?.startsWith(directory)) return;
  await rm(directory, { recursive: true, force: true });
}
