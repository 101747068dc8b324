import pLimit from "p-limit";
import { WriterId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { announce, CHANGED_KEY } from "../../space/membership.ts";
import { lastSeen, parallelReads } from "../../store/batch.ts";
import type { Store } from "../../store/contract/store.ts";
import { orUnreadable } from "../../sync/log-entry.ts";
import { HEADS, type Head } from "../../sync/log-format.ts";
import type { Space } from "../core/space.ts";

/**
 * Copies to `target` what it lacks of a space's store. `isReturning` says that the space was there before and had been
 * moved away, so the devices that use the present store must be told.
 */
export async function copyStore(space: Space, target: Store, call: Call): Promise<{ isReturning: boolean }> {
  const present = new Set((await target.list("")).map(({ key }) => key));
  const listed = await space.store.list("");
  const source = lastSeen(space.store);
  // The heads are read first and written last, as in any sync, so that whatever a reader can see is complete.
  const heads = await pLimit(8).map(
    listed.filter(({ key }) => key.startsWith(HEADS)),
    async ({ key }) => {
      const [bytes, old] = [await source.get(key), present.has(key) ? await target.get(key) : null];
      return { key, bytes, head: openHead(space, key, bytes), old: openHead(space, key, old) };
    },
  );
  const objects = (await source.list("")).filter(
    ({ key }) => !present.has(key) && key !== CHANGED_KEY && !key.startsWith(HEADS),
  );
  let done = 0;
  await pLimit(parallelReads(source, objects)).map(objects, async ({ key }) => {
    const bytes = await source.get(key);
    if (bytes) await target.put(key, bytes);
    call.progress({ step: "copying to the new store", done: ++done, total: objects.length });
  });

  // A device that follows another's move must leave the target's heads alone: they are newer, or lead further on.
  const isFollowing = heads.some(({ head }) => head?.movedTo !== undefined);
  const outdated = heads.filter(
    ({ head, old }) => !isFollowing && head && old && (head.seq > old.seq || (head.seq === old.seq && old.movedTo)),
  );
  for (const { key, bytes } of [...heads.filter(({ key }) => !present.has(key)), ...outdated])
    if (bytes) await target.put(key, bytes);
  await announce(target);
  return { isReturning: outdated.some(({ old }) => old?.movedTo !== undefined) };
}

function openHead({ sync }: Space, key: string, bytes: Uint8Array | null): Head | null {
  const writer = WriterId.safeParse(key.slice(HEADS.length)).data;
  return writer && bytes ? orUnreadable(() => sync.logs.openHead(writer, bytes)) : null;
}
