import { mkdir } from "node:fs/promises";
import type { Request } from "../../api/operations.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { Audit, evict } from "../../git/objects/audit.ts";
import type { CommitRange } from "../../git/packs/packs.ts";
import type { Call } from "../../runtime/call.ts";
import { directoryOf } from "../../store/location.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { type Finding, verifyStore } from "../../sync/upkeep/verify-store.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { fetchAnchor } from "../core/anchors.ts";
import type { Device } from "../core/device.ts";
import { dependenciesIn, type RemoteDependency } from "../core/remote-dependence.ts";
import { Session, treesOf } from "../core/session.ts";
import { PERSONAL, type Space } from "../core/space.ts";

interface Verified {
  /** Nothing is damaged any more. */
  ok: boolean;
  checked: number;
  findings: (Finding & { space: string })[];
  dependsOnRemote: RemoteDependency[];
}

/** An anchor, checkpoint or capture that should be complete on this device. `from` says where to get it again. */
interface Held {
  session: Session;
  name: string;
  trees: Oid[];
  from: Anchor | "store" | "nowhere";
}

/** Checks every object, on this device and in the store. A repair rebuilds each side from the other. */
export async function verify(device: Device, request: Request<"verify">, call: Call): Promise<Verified> {
  const repair = request.repair ?? false;
  const result: Verified = { ok: true, checked: 0, findings: [], dependsOnRemote: [] };
  const add = ({ checked, findings }: { checked: number; findings: Finding[] }, space: string): void => {
    result.checked += checked;
    for (const finding of findings) result.findings.push({ ...finding, space });
  };
  for (const space of await device.spaces.chosen(request.space)) {
    const parts = [await inStore(space, repair, call)];
    for (const [localObjects, held] of await heldIn(device, space))
      parts.push(await verifyHeld(localObjects, held, repair, call));
    for (const part of parts) add(part, space.name);
    result.dependsOnRemote.push(...(await dependenciesIn(device, space)));
  }
  // Kept work is in no space. It is reported under the personal one, because it is this user's alone.
  if ((request.space ?? PERSONAL) === PERSONAL) add(await verifyKept(device), PERSONAL);
  return { ...result, ok: result.findings.every(({ repaired }) => repaired) };
}

async function inStore(space: Space, repair: boolean, call: Call): Promise<{ checked: number; findings: Finding[] }> {
  // Recreate only the default store's folder. Any other missing folder may be a disk that is not mounted.
  const directory = space.record.location === null ? directoryOf(space.location) : null;
  if (repair && directory !== null) await mkdir(directory, { recursive: true, mode: 0o700 });
  const checked = space.isRevoked ? null : await verifyStore(space.sync, repair, call).catch(explain);
  // Ask again, since the check itself may be how this device learns that it is revoked.
  if (!checked || space.isRevoked) {
    call.warn(`this device was revoked from ${space.name}, so its store is left alone`);
    return { checked: 0, findings: [] };
  }
  if (!(checked instanceof Error)) return checked;
  const problem = `could not be checked: ${checked.message}`;
  return { checked: 0, findings: [{ where: "store", object: "the store", problem, repaired: false }] };
}

/** Checks the work that has outlived its session. It has no other copy, so it cannot be repaired. */
async function verifyKept({ keptWork }: Device): Promise<{ checked: number; findings: Finding[] }> {
  const findings: Finding[] = [];
  let checked = 0;
  for (const kept of await keptWork.list()) {
    const audit = new Audit(await keptWork.objectsOf(kept));
    const verdicts = await Promise.all(treesOf(kept.contents).map((tree) => audit.isWhole(tree)));
    checked += audit.checked;
    if (verdicts.every(Boolean)) continue;
    const [object, problem] = [
      `capture ${short(kept.id)} in ${kept.root}`,
      "has missing or corrupt objects, and is not in the store",
    ];
    findings.push({ where: "device", object, problem, repaired: false });
  }
  return { checked, findings };
}

async function heldIn(device: Device, space: Space): Promise<Map<LocalObjects, Held[]>> {
  const catalogue = await space.replica.catalogue();
  const byStore = new Map<LocalObjects, Held[]>();
  for (const header of catalogue.sessions()) {
    const session = await Session.load(device, space, header);
    const { timeline, localObjects } = session;
    const held = byStore.get(localObjects) ?? [];
    byStore.set(localObjects, held);
    const add = (what: string, trees: Oid[], from: Held["from"]): number =>
      held.push({ session, name: `${what} of "${header.name}"`, trees, from });
    for (const { anchor } of timeline.facts("anchor"))
      if (anchor.commit && (await localObjects.anchorRange(anchor.commit)))
        add(`anchor ${short(anchor.commit)}`, [anchor.tree], anchor);
    const storedParcels = new StoredParcels(timeline, catalogue.retired);
    for (const { checkpoint, upload } of storedParcels.owned()) {
      const from = timeline.parcels(upload.roots).length > 0 || storedParcels.has(upload) ? "store" : "nowhere";
      if (await localObjects.holds(upload.roots)) add(`checkpoint ${short(checkpoint)}`, upload.roots, from);
    }
    for (const { id, contents, context } of await device.captures.list(header.id))
      add(`capture ${short(id)}`, [...treesOf(contents), ...(context ? [context] : [])], "nowhere");
  }
  return byStore;
}

async function damagedAmong(audit: Audit, held: Held[], call: Call): Promise<Held[]> {
  const damaged: Held[] = [];
  for (const [at, one] of held.entries()) {
    const commit = typeof one.from === "object" ? one.from.commit : null;
    const verdicts = [
      ...one.trees.map((tree) => audit.isWhole(tree)),
      commit === null || audit.isWhole(commit, "commit"),
    ];
    if (!(await Promise.all(verdicts)).every(Boolean)) damaged.push(one);
    call.progress({ step: "checking this device", done: at + 1, total: held.length });
  }
  return damaged;
}

async function verifyHeld(
  localObjects: LocalObjects,
  held: Held[],
  repair: boolean,
  call: Call,
): Promise<{ checked: number; findings: Finding[] }> {
  const audit = new Audit(localObjects.objects);
  const damaged = await damagedAmong(audit, held, call);
  let still = damaged;
  if (repair && damaged.length > 0) {
    await evict(localObjects.objects, audit.bad);
    await fetchAgain(localObjects, damaged, call);
    // Check everything again, since `evict` has taken whole packs apart.
    still = await damagedAmong(new Audit(localObjects.objects), held, call);
  }
  const findings = [...new Set([...damaged, ...still])].map((one): Finding => {
    const problem = `has missing or corrupt objects${one.from === "nowhere" ? ", and is not in the store" : ""}`;
    return { where: "device", object: one.name, problem, repaired: !still.includes(one) };
  });
  return { checked: audit.checked, findings };
}

/**
 * Fetches damaged trees and anchors again. Those that cannot be fetched are recorded as held again, so that collection
 * does not delete what remains of them.
 */
async function fetchAgain(localObjects: LocalObjects, damaged: Held[], call: Call): Promise<void> {
  const database = damaged[0]?.session.device.database;
  const elsewhere = damaged.filter(({ from }) => from !== "nowhere");
  const anchors = elsewhere.flatMap(({ from }) => (typeof from === "object" && from.commit ? [from.commit] : []));
  const trees = elsewhere.flatMap((one) => one.trees);
  const ranges = new Map<Oid | null, CommitRange | undefined>();
  for (const commit of anchors) ranges.set(commit, await localObjects.anchorRange(commit));
  await database?.write([
    ...localObjects.release(trees),
    ...anchors.map((commit) => localObjects.releaseAnchor(commit)),
  ]);
  const failed: Held[] = [];
  for (const one of elsewhere) {
    const { session, from, name } = one;
    await (typeof from === "object" ? fetchAnchor(session, from, call) : session.fetch(one.trees, call)).catch(
      (error: unknown) => {
        call.warn(`${name} could not be fetched again: ${explain(error).message}`);
        failed.push(one);
      },
    );
  }
  await database?.write(
    failed.flatMap(({ from, trees }) => {
      const range = typeof from === "object" && ranges.get(from.commit);
      return [...localObjects.hold(trees), ...(range ? localObjects.holdAnchor(range, from.tree) : [])];
    }),
  );
}
