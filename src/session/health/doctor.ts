import { randomBytes } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import type { Call } from "../../runtime/call.ts";
import { spaceIn, wrongStore } from "../../space/door.ts";
import { PROBES } from "../../store/contract/backend.ts";
import type { Exclusion } from "../../store/contract/kind.ts";
import type { Store } from "../../store/contract/store.ts";
import { describeLocation } from "../../store/location.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import { type Check, check, type Finding, failed, fine, warning } from "./check.ts";
import { hookChecks } from "./hooks.ts";
import { checkDisk, checkSettings, machineChecks } from "./machine.ts";
import { checkOldVersions } from "./old-versions.ts";
import { baseChecks, remoteChecks } from "./remotes.ts";

const EXCLUSIONS: Record<Exclusion, string> = {
  link: "hard links",
  "conditional-put": "conditional writes (If-None-Match)",
  claims: "claims, since it does not enforce conditional writes",
  push: "pushes that fail if the ref has moved",
};

/**
 * Checks the machine, the hooks, the workspaces and the stores. It writes and deletes a probe in each store, and starts
 * any watcher that is missing. `waymark` is the argv that runs this installation.
 */
export async function doctor(
  device: Device,
  { waymark, isSetUp }: { waymark: string[]; isSetUp: boolean },
  call: Call,
): Promise<{ ok: boolean; checks: Check[] }> {
  const [machine, hooks, workspaces, stores] = await Promise.all([
    machineChecks(device.home, device.git),
    hookChecks(device, waymark, isSetUp, call),
    Promise.all(
      device.workspaces.all().map(({ root }) => check("workspace", () => checkWorkspace(device, root, call), root)),
    ),
    Promise.all(device.spaces.all().map((space) => storeCheck(device, space))),
  ]);
  const remotes = await Promise.all(device.spaces.all().map((space) => remoteChecks(device, space)));
  const checks = [
    ...machine,
    ...hooks,
    ...workspaces,
    ...stores,
    ...remotes.flat(),
    ...(await baseChecks(device, call)),
  ];
  return { ok: checks.every(({ status }) => status !== "failed"), checks };
}

async function checkWorkspace(device: Device, root: string, call: Call): Promise<Finding> {
  if (!existsSync(root))
    return warning(
      "it no longer exists",
      "make the directory again, and run `waymark restore` or `waymark close` in it",
    );
  const settings = checkSettings(device.settings, root);
  const disk = statSync(root).dev === statSync(device.home).dev ? null : checkDisk(root);
  if (disk?.status === "failed") return disk;
  const watching = await device.workspaces.withLock(root, call, async (workspace) => {
    if (!workspace) return warning("its session is gone", "run `waymark save` there to start a new one");
    const { directory } = workspace;
    if (directory.watching || (await workspace.watch())) return fine("watched");
    const { message, hint } = directory.whyUnwatched;
    return hint
      ? warning(`each save scans it, because ${message}`, hint)
      : fine(`each save scans it, because ${message}`);
  });
  return [watching, settings, disk].find((finding) => finding?.status === "warning") ?? watching;
}

export const storeCheck = (device: Device, space: Space): Promise<Check> =>
  check("store", () => checkStore(device, space), `${space.name}, ${describeLocation(space.location)}`);

/** Checks a space's store over a new connection, so that it tries the current credentials. */
function checkStore(device: Device, space: Space): Promise<Finding> {
  return device.spaces.withStore(space.location, {}, async (store) => {
    const found = await spaceIn(store);
    if (found !== space.id) throw wrongStore(describeLocation(space.location), found);
    const fault = await roundTrip(store);
    if (fault) return failed(`it ${fault}`, "use a store whose reads and listings are consistent");
    const detail = `read, write, list and delete work; writers exclude each other by ${EXCLUSIONS[await store.exclusion()]}`;
    const [problem] = space.sync.state.problems;
    if (problem) return warning(`${detail}; but the last sync failed: ${problem.message}`, problem.hint);
    if ((await store.visibility?.()) === "public")
      return warning(`${detail}; but anyone can read its ciphertext`, "make the repository private");
    const versions = await checkOldVersions(store);
    if (versions) return { ...versions, detail: `${detail}; ${versions.detail}` };
    return fine(space.record.location ? detail : `${detail}; it is on this disk, so it is no backup`);
  });
}

/** Writes, reads, lists and deletes a probe. Returns what the store got wrong, or null. */
async function roundTrip(store: Store): Promise<string | null> {
  const [folder, bytes] = [`${PROBES}${randomBytes(16).toString("hex")}/`, randomBytes(16)];
  const key = `${folder}0`;
  await store.put(key, bytes);
  const [read, listed] = await Promise.all([store.get(key), store.list(folder)]).finally(() => store.delete(key));
  if (!read || !bytes.equals(read)) return "does not give back what it has just accepted";
  return listed.length === 1 ? null : "does not list what it has just accepted";
}
