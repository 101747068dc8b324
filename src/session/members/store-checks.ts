import { existsSync } from "node:fs";
import { realpath } from "node:fs/promises";
import { dirname, join } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { describeLocation, kindOf, type StoreLocation } from "../../store/location.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";

const WHAT_CHANGES =
  "anyone can copy the ciphertext and see when and how much you save, and an invite code or the recovery phrase alone then reads your work";

const publicWarning = (location: StoreLocation): string =>
  `${describeLocation(location)} is public: it can be read with no credentials, so ${WHAT_CHANGES}`;

/** Warns a device that joins. Whoever made the space has been asked. */
export async function warnIfPublic({ store, location }: Space, call: Call): Promise<void> {
  if ((await store.visibility?.().catch(() => null)) === "public") call.warn(publicWarning(location));
}

/** Throws `store-public` if the store can be read with no credentials, unless that `isAllowed`. Then it warns. */
export async function checkVisibility(
  device: Device,
  location: StoreLocation,
  isAllowed: boolean,
  call: Call,
): Promise<void> {
  const where = describeLocation(location);
  const visibility = await device.spaces.withStore(location, {}, async (store) => store.visibility?.());
  if (visibility === "unknown")
    call.warn(
      `could not tell whether ${where} is public, so check that it is private; in a public one, ${WHAT_CHANGES}`,
    );
  if (visibility !== "public") return;
  if (isAllowed) return call.warn(publicWarning(location));
  throw new WaymarkError(
    "store-public",
    publicWarning(location),
    "use an empty private repository, or use this one with `init --yes` or `setup --allow-public`; nothing was written",
  );
}

/**
 * Throws if an invite's store would run programs from inside a working tree. Somebody else may have written the files
 * there, by a checkpoint or a commit, and made them a repository with hooks.
 */
export async function refusePlantedStore(device: Device, location: StoreLocation): Promise<void> {
  const given = kindOf(location).runsFrom?.(location);
  if (given === undefined) return;
  const roots = new Set(device.workspaces.all().map(({ root }) => root));
  // Git also tries the path with `.git` after it.
  for (const candidate of [given, `${given}.git`]) {
    const path = await realpath(candidate).catch(() => null);
    for (let folder = path; folder !== null && folder !== dirname(folder); folder = dirname(folder)) {
      if (!roots.has(folder) && (folder === path || !existsSync(join(folder, ".git")))) continue;
      throw new WaymarkError(
        "unsafe-remote",
        `the invite names a repository inside the working tree ${folder}, and a push would run that repository's hooks`,
        `if you made it yourself, join with --store ${describeLocation(location)}`,
      );
    }
  }
}
