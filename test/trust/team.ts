import { unattended } from "../../src/runtime/call.ts";
import { verifyStore } from "../../src/sync/upkeep/verify-store.ts";
import { Node } from "../simulation/node.ts";
import { opened } from "../store/kinds.ts";
import { memoryStore } from "../support/memory-store.ts";
import { scratch } from "../support/scratch.ts";
import { write } from "../support/world.ts";

/** A space in memory. The first name founds it, and the others join as admins. */
export async function team(founder, ...others) {
  const clock = { time: 1e12, now: () => clock.time };
  const store = memoryStore(clock);
  let current = store;
  const node = (name, disk = null) => new Node(name, () => current, clock, disk);
  const first = await node(founder).found();
  const nodes = { [founder]: first };
  for (const name of others) nodes[name] = await node(name).join(await first.invite());
  const keys = (prefix) => [...store.objects.keys()].filter((key) => key.startsWith(prefix));
  /** Carries on in a real folder. Getting this far in memory spares hundreds of flushes. */
  async function moveToFolder() {
    const path = scratch();
    write(path, Object.fromEntries([...store.objects].map(([key, { bytes }]) => [key, bytes])));
    current = opened({ kind: "folder", path });
    for (const one of Object.values(nodes)) await one.restart();
    return { store: current, path };
  }
  /** Carries on in a store that takes all of the objects in one write. */
  async function moveTo(batched) {
    await batched.batching.write(new Map([...store.objects].map(([key, { bytes }]) => [key, bytes])));
    current = batched;
    for (const one of Object.values(nodes)) await one.restart();
  }
  return { ...nodes, store, clock, node, keys, moveToFolder, moveTo };
}

export const verify = async (node, repair = false) => (await verifyStore(node.sync, repair, unattended)).findings;

export const titles = async (node) =>
  (await node.view()).flatMap(({ checkpoints }) => checkpoints.map(({ title }) => title)).sort();

/** Saves a line of checkpoints, each in a log entry of its own. */
export async function line(node, session, texts, parent = null) {
  const ids = [];
  for (const text of texts) {
    ids.push(await node.save(session, text, ids.at(-1) ?? parent));
    await node.round();
  }
  return ids;
}

export const numbered = (count) => Array.from({ length: count }, (_, n) => `step ${n}`);
