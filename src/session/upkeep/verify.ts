import { mkdir } from "node:fs/promises";
import type { Call } from "../../call.ts";
import { explain } from "../../errors.ts";
import { Audit, evict } from "../../git/audit.ts";
import type { Oid } from "../../ids.ts";
import { short } from "../../short-id.ts";
import type { Holdings } from "../../sync/holdings.ts";
import { Supply } from "../../sync/supply.ts";
import { type Finding, verifyStore } from "../../sync/verify-store.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { fetchAnchor } from "../anchors.ts";
import type { Device } from "../device.ts";
import { Session, treesOf } from "../session.ts";
import type { Space } from "../space.ts";

export interface Verified {
  /** Nothing is damaged any more. */
  ok: boolean;
  checked: number;
  findings: (Finding & { space: string })[];
}

/** Something that this device should hold whole. `from` says where else it is. */
interface Held {
  session: Session;
  name: string;
  trees: Oid[];
  from: Anchor | "store" | "nowhere";
}

/** Checks every object, here and in the store. A repair rebuilds each from the other. */
export async function verify(
  device: Device,
  request: { repair?: boolean; space?: string },
  call: Call,
): Promise<Verified> {
  const repair = request.repair ?? false;
  const result: Verified = { ok: true, checked: 0, findings: [] };
  for (const space of await device.spaces.chosen(request.space)) {
    const parts = [await inStore(space, repair, call)];
    for (const [holdings, held] of await heldIn(device, space))
      parts.push(await verifyHeld(holdings, held, repair, call));
    for (const { checked, findings } of parts) {
      result.checked += checked;
      for (const finding of findings) result.findings.push({ ...finding, space: space.name });
    }
  }
  return { ...result, ok: result.findings.every(({ repaired }) => repaired) };
}

async function inStore(space: Space, repair: boolean, call: Call): Promise<{ checked: number; findings: Finding[] }> {
  // Any other missing folder may be a disk that is not mounted.
  if (repair && space.record.location === null && space.location.kind === "folder")
    await mkdir(space.location.path, { recursive: true, mode: 0o700 });
  const checked = space.isRevoked ? null : await verifyStore(space.sync, repair, call).catch(explain);
  // The check itself may be what finds that out.
  if (!checked || space.isRevoked) {
    call.warn(`this device was revoked from ${space.name}, so its store is left alone`);
    return { checked: 0, findings: [] };
  }
  if (!(checked instanceof Error)) return checked;
  const problem = `could not be checked: ${checked.message}`;
  return { checked: 0, findings: [{ where: "store", object: "the store", problem, repaired: false }] };
}

async function heldIn(device: Device, space: Space): Promise<Map<Holdings, Held[]>> {
  const catalogue = await space.replica.catalogue();
  const byStore = new Map<Holdings, Held[]>();
  for (const header of catalogue.sessions()) {
    const session = await Session.load(device, space, header);
    const { timeline, holdings } = session;
    const held = byStore.get(holdings) ?? [];
    byStore.set(holdings, held);
    const add = (what: string, trees: Oid[], from: Held["from"]): number =>
      held.push({ session, name: `${what} of "${header.name}"`, trees, from });
    for (const { anchor } of timeline.facts("anchor"))
      if (anchor.commit && (await holdings.anchorRange(anchor.commit)))
        add(`anchor ${short(anchor.commit)}`, [anchor.tree], anchor);
    const supply = new Supply(timeline, catalogue.retired);
    for (const { checkpoint, cargo } of supply.owned()) {
      const from = timeline.parcels(cargo.roots).length > 0 || supply.has(cargo) ? "store" : "nowhere";
      if (await holdings.holds(cargo.roots)) add(`checkpoint ${short(checkpoint)}`, cargo.roots, from);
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
  holdings: Holdings,
  held: Held[],
  repair: boolean,
  call: Call,
): Promise<{ checked: number; findings: Finding[] }> {
  const audit = new Audit(holdings.objects);
  const damaged = await damagedAmong(audit, held, call);
  let still = damaged;
  if (repair && damaged.length > 0) {
    await evict(holdings.objects, audit.bad);
    await fetchAgain(holdings, damaged, call);
    // All is checked again, since whole packs have been taken apart.
    still = await damagedAmong(new Audit(holdings.objects), held, call);
  }
  const findings = [...new Set([...damaged, ...still])].map((one): Finding => {
    const problem = `has missing or corrupt objects${one.from === "nowhere" ? ", and is not in the store" : ""}`;
    return { where: "device", object: one.name, problem, repaired: !still.includes(one) };
  });
  return { checked: audit.checked, findings };
}

/** What cannot be fetched is held again, so that collection leaves what remains of it. */
async function fetchAgain(holdings: Holdings, damaged: Held[], call: Call): Promise<void> {
  const database = damaged[0]?.session.device.database;
  const elsewhere = damaged.filter(({ from }) => from !== "nowhere");
  const anchors = elsewhere.flatMap(({ from }) => (typeof from === "object" && from.commit ? [from.commit] : []));
  const trees = elsewhere.flatMap((one) => one.trees);
  await database?.write([...holdings.release(trees), ...anchors.map((commit) => holdings.releaseAnchor(commit))]);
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
    failed.flatMap(({ from, trees }) => [
      ...holdings.hold(trees),
      ...(typeof from === "object" && from.commit
        ? holdings.holdAnchor({ commit: from.commit, from: null }, from.tree)
        : []),
    ]),
  );
}
