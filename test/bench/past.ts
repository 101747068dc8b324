// Makes a personal space with a long past. One of the simulation's devices, which runs the real sync, space and timeline
// code, pushes each autosave by itself. The old checkpoints' files are stand-ins that nothing opens.
import { hash } from "../../src/crypto/sodium.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { formatInvite } from "../../src/space/invite-code.ts";
import { parseLocation } from "../../src/store/location.ts";
import { openStore } from "../../src/store/open.ts";
import { parseLogKey, spansHolding } from "../../src/sync/log-format.ts";
import { Node } from "../simulation/node.ts";
import { diskInMemory, storeInMemory } from "./in-memory.ts";

/** Fills the folder store `folder` with `sessions` sessions of the project at `remote`. Returns an invite's code. */
export async function spaceWithPast(folder, remote, { sessions, savesEach }) {
  const store = storeInMemory();
  const node = await new Node("old-laptop", () => store, undefined, diskInMemory()).found({ personal: true });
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
        (other) => other.last - other.first > span.last - span.first && store.has(other.key),
      )
    );
  };
  const location = parseLocation(folder, "/");
  const real = openStore(location, { clock: systemClock, mayCreate: true });
  for (const [key, bytes] of store.all())
    if (!key.startsWith("blobs/") && !isCompacted(key)) await real.put(key, bytes);
  real.close();
  return formatInvite({ secret, first: chain.first, location });
}
