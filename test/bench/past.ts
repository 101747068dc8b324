// Makes a personal space with a long past. One of the simulation's devices, which runs the real sync, space and timeline
// code, pushes each autosave by itself. The old checkpoints' files are stand-ins that nothing opens.
import { Identity } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { hash } from "../../src/crypto/sodium.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { formatInvite } from "../../src/space/invite-code.ts";
import { parseLocation } from "../../src/store/location.ts";
import { openStore } from "../../src/store/open.ts";
import { parseLogKey, spansHolding } from "../../src/sync/log-format.ts";
import { EMPTY, Node } from "../simulation/node.ts";
import { memoryStore } from "../support/memory-store.ts";

/** A database in memory that lists one table without going through the others. */
function tablesInMemory() {
  const tables = new Map();
  const tableOf = (key) => {
    const name = key.slice(0, key.indexOf("/"));
    return tables.get(name) ?? tables.set(name, new Map()).get(name);
  };
  return {
    get: async (key) => tableOf(key).get(key),
    entries: async (prefix) =>
      [...tableOf(prefix).keys()]
        .filter((key) => key.startsWith(prefix))
        .sort()
        .map((key) => [key, tableOf(key).get(key)]),
    async write(changes) {
      for (const { key, value } of changes) value ? tableOf(key).set(key, value) : tableOf(key).delete(key);
    },
  };
}

/** Fills the folder store `folder` with `sessions` sessions of the project at `remote`. Returns an invite's code. */
export async function spaceWithPast(folder, remote, { sessions, savesEach }) {
  // Listing a store in memory goes through all of it, so the two folders that grow are kept apart.
  const [memory, growing] = [memoryStore(), memoryStore()];
  const partFor = (key) => (/^(log|blobs)\//.test(key) ? growing : memory);
  const methods = ["get", "poll", "put", "create", "list", "delete"];
  const store = {
    ...memory,
    ...Object.fromEntries(methods.map((name) => [name, (key, ...rest) => partFor(key)[name](key, ...rest)])),
  };
  const disk = {
    identity: new Identity(newSecret()),
    copy: "0",
    trees: new Map([[EMPTY, ""]]),
    database: tablesInMemory(),
  };
  const node = await new Node("old-laptop", () => store, undefined, disk).found({ personal: true });
  const { chain } = node.membership;
  const secret = await node.invite({ person: chain.members.get(node.id).person });
  for (let n = 0; n < sessions; n++) {
    const session = await node.begin(`work-${n}`, { project: hash(remote).slice(0, 24), remote, directory: "project" });
    for (let save = 0, parent = null; save < savesEach; save++) {
      parent = await node.save(session, `${n} ${save}`, parent, `Make the retry wait longer, step ${save}`);
      await node.round();
    }
  }

  // Leave out the entries that a segment holds too, as `gc` does.
  const isCompacted = (key) => {
    const span = parseLogKey(key);
    return (
      span &&
      spansHolding(span.writer, span.first).some(
        (other) => other.last - other.first > span.last - span.first && growing.objects.has(other.key),
      )
    );
  };
  const location = parseLocation(folder, "/");
  const real = openStore(location, { clock: systemClock, mayCreate: true });
  for (const [key, { bytes }] of [...memory.objects, ...growing.objects])
    if (!key.startsWith("blobs/") && !isCompacted(key)) await real.put(key, bytes);
  real.close();
  return formatInvite({ secret, first: chain.first, location });
}
