import pLimit from "p-limit";
import { explain, WaymarkError } from "../errors.ts";
import { WriterId } from "../ids.ts";
import { rolledBack, tampered } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import { openSigned } from "../space/signed.ts";
import type { Store } from "../store/store.ts";
import { HEADS, Head, headKey, LOG_START } from "./log-format.ts";
import type { Logs } from "./logs.ts";

export interface PullContext {
  store: Store;
  /** The store's address, as people see it. */
  where: string;
  membership: Membership;
  logs: Logs;
  /** The tag of each head as it was when its log was last read to the end. */
  headTags: Map<WriterId, string>;
}

/** Reads what is new in every log. One bad log never holds up the others: its problem is returned. */
export async function pull({
  store,
  where,
  membership,
  logs,
  headTags,
}: PullContext): Promise<Map<WriterId, WaymarkError>> {
  const listed = new Map<WriterId, string>();
  for (const { key, tag } of await store.list(HEADS)) {
    const writer = WriterId.safeParse(key.slice(HEADS.length));
    if (writer.success) listed.set(writer.data, tag);
  }
  const problems = new Map<WriterId, WaymarkError>();
  const each = <Item>(
    items: Iterable<[WriterId, Item]>,
    work: (writer: WriterId, item: Item) => Promise<unknown>,
  ): Promise<unknown> =>
    pLimit(8).map(items, ([writer, item]) =>
      work(writer, item).catch((error: unknown) => problems.set(writer, explain(error))),
    );

  // The heads are read before the chain, so that the chain is new enough for every one of them.
  const heads = new Map<WriterId, { tag: string; envelope: Uint8Array | null }>();
  const moved = [...listed].filter(([writer, tag]) => headTags.get(writer) !== tag);
  await each(moved, async (writer, tag) => heads.set(writer, { tag, envelope: await store.get(headKey(writer)) }));
  await membership.refresh(store);
  membership.checkStanding();

  const { members } = membership.chain;
  const settled = await applyRevocations();
  for (const writer of settled) heads.delete(writer);
  for (const writer of (await logs.cursors()).keys()) {
    if (!listed.has(writer) && !settled.has(writer)) problems.set(writer, rolledBack(headKey(writer)));
  }
  await each(heads, async (writer, { tag, envelope }) => {
    if (!envelope) return;
    const { body: head, verify } = openSigned(membership.cipher, Head, headKey(writer), envelope);
    verify(members.get(head.device)?.keys);
    const cursor = await logs.cursor(writer, head.device);
    if (cursor.device !== head.device)
      throw tampered(headKey(writer), "another device than the log's writer signed it");
    if (!members.get(head.device)?.revoked) {
      if (head.seq < cursor.seq) throw rolledBack(headKey(writer));
      if (head.seq === cursor.seq && head.hash !== cursor.hash)
        throw tampered(headKey(writer), "it names another history than the one this device has seen");
      await logs.read(store, writer, cursor, head);
      if (head.movedTo !== undefined && head.movedTo !== where)
        throw storeMoved(membership.cardOf(head.device).device, head.movedTo);
    }
    headTags.set(writer, tag);
  });
  return problems;

  /** A revoked device's logs end where the revocation pinned them, whatever their heads say. */
  async function applyRevocations(): Promise<Set<WriterId>> {
    const ends = new Map(
      [...(await logs.cursors())].flatMap(([writer, { device }]) =>
        members.get(device)?.revoked ? [[writer, { ...LOG_START, device }] as const] : [],
      ),
    );
    for (const { id, revoked } of members.values()) {
      for (const [writer, end] of Object.entries(revoked ?? {}))
        ends.set(WriterId.parse(writer), { ...end, device: id });
    }
    const theirs = new Set<WriterId>();
    await each(ends, async (writer, end) => {
      const cursor = await logs.cursor(writer, end.device);
      if (cursor.device !== end.device) return;
      theirs.add(writer);
      await (cursor.seq > end.seq ? logs.cutBack(writer, cursor, end) : logs.read(store, writer, cursor, end));
    });
    return theirs;
  }
}

function storeMoved(device: string, to: string): WaymarkError {
  return new WaymarkError(
    "store-moved",
    `${device} has moved this space to ${to}`,
    "follow it with `waymark init --store` and that address",
  );
}
