import pLimit from "p-limit";
import { explain, WaymarkError } from "../domain/errors.ts";
import { type DeviceId, WriterId } from "../domain/ids.ts";
import { rolledBack, tampered } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import type { Store } from "../store/contract/store.ts";
import { isDamage } from "./log-entry.ts";
import { HEADS, headKey, type LogPosition } from "./log-format.ts";
import type { Logs } from "./logs.ts";

interface PullContext {
  store: Store;
  /** The store's address, as people see it. */
  where: string;
  membership: Membership;
  self: DeviceId;
  logs: Logs;
  /** The tag of each head as it was when its log was last read to the end. */
  headTags: Map<WriterId, string>;
  /** The only writers whose heads have moved. Without it, the heads are listed. */
  only?: WriterId[];
  /** Hears of each log whose head has moved. */
  onMoved?(writer: WriterId): void;
}

type Problems = Map<WriterId, WaymarkError>;

/** Reads what is new in every log, and returns each log's problem, if any. One bad log never holds up the others. */
export async function pull(context: PullContext): Promise<Problems> {
  const { store, membership } = context;
  const problems = await readLogs(context);
  if (![...problems.values()].some(isDamage)) return problems;
  if (context.only) return pull({ ...context, only: undefined });
  // What looks like damage may follow from a change to the chain since it was read: a new key, or an erasure.
  const known = membership.chain.entries.length;
  await membership.refresh(store);
  return membership.chain.entries.length > known ? readLogs(context) : problems;
}

async function readLogs(context: PullContext): Promise<Problems> {
  const { store, where, membership, self, logs, headTags, only, onMoved } = context;
  // A head that was not listed has no tag, so the next listing has it read again.
  const listed = new Map<WriterId, string | null>(only?.map((writer) => [writer, null]));
  for (const { key, tag } of only ? [] : await store.list(HEADS)) {
    const writer = WriterId.safeParse(key.slice(HEADS.length));
    if (writer.success) listed.set(writer.data, tag);
  }
  const problems: Problems = new Map();
  const each = <Item>(
    items: Iterable<[WriterId, Item]>,
    work: (writer: WriterId, item: Item) => Promise<unknown>,
  ): Promise<unknown> =>
    pLimit(8).map(items, ([writer, item]) =>
      work(writer, item).catch((error: unknown) => problems.set(writer, explain(error))),
    );

  // The heads are read before the chain, so that the chain is new enough for every one of them.
  const heads = new Map<WriterId, { tag: string | null; envelope: Uint8Array | null }>();
  const moved = [...listed].filter(([writer, tag]) => headTags.get(writer) !== tag);
  await each(moved, async (writer, tag) => heads.set(writer, { tag, envelope: await store.get(headKey(writer)) }));
  await (only ? membership.refreshIfGrown(store) : membership.refresh(store));
  membership.throwIfRevoked();

  const { chain } = membership;
  for (const [writer, { device }] of await logs.cursors()) {
    // Ignore a revoked device's heads: its pins and other members' entries say where its logs end.
    if (!chain.live(device)) heads.delete(writer);
    else if (!only && !listed.has(writer)) problems.set(writer, rolledBack(headKey(writer)));
  }
  await each(heads, async (writer, { tag, envelope }) => {
    if (!envelope) return;
    const head = logs.openHead(writer, envelope);
    const cursor = await logs.cursor(writer, head.device);
    if (cursor.device !== head.device)
      throw tampered(headKey(writer), "another device than the log's writer signed it");
    if (chain.live(head.device)) {
      if (head.seq < cursor.seq) throw rolledBack(headKey(writer));
      if (head.seq === cursor.seq && head.hash !== cursor.hash)
        throw tampered(headKey(writer), "it names another history than the one this device has seen");
      if (head.seq > cursor.seq || head.movedTo !== undefined) onMoved?.(writer);
      const kept = head.movedTo === undefined ? [logs.mirrorHead(writer, envelope)] : [];
      await logs.read(store, writer, cursor, head, kept);
      if (head.movedTo !== undefined && head.movedTo !== where)
        throw storeMoved(membership.cardOf(head.device).device, head.movedTo);
    }
    if (tag !== null) headTags.set(writer, tag);
  });

  // Apply the readable entries of each damaged log, so that only the bad entry's own updates are missed. The problem is
  // still reported until it is repaired.
  await each(
    [...problems].filter(([, problem]) => isDamage(problem)),
    async (writer) => logs.strays.salvage(store, writer, (await logs.cursors()).get(writer)?.seq ?? 0),
  );

  // Also read each log as far as a revocation pins it, and as far as any entry says that its writer had read. That
  // writer's work may depend on what it read from a device before it learnt that the device was revoked.
  const tried = new Set<string>();
  for (;;) {
    const cursors = await logs.cursors();
    // `blame` is the log under which a failure is reported. It is null for a revoked device's claims, so that revoking
    // a member ends the errors that its false claims cause.
    const claims = [
      ...[...chain.members.values()].flatMap(({ id, revoked }) =>
        Object.entries(revoked ?? {}).map(([name, end]) => ({
          name,
          end: { ...end, device: id },
          blame: WriterId.parse(name),
        })),
      ),
      ...[...cursors].flatMap(([by, { device, seen }]) =>
        Object.entries(seen).map(([name, end]) => ({ name, end, blame: chain.live(device) ? by : null })),
      ),
    ];
    const due = new Map<WriterId, { end: LogPosition; blame: WriterId | null }>();
    for (const { name, end, blame } of claims) {
      const writer = WriterId.parse(name);
      const { seq, device } = cursors.get(writer) ?? { seq: 0, device: end.device };
      const isNew = device === end.device && end.seq > seq && !tried.has(`${writer}/${end.seq}/${end.hash}/${blame}`);
      if (isNew && end.seq > (due.get(writer)?.end.seq ?? 0)) due.set(writer, { end, blame });
    }
    if (due.size === 0) {
      await logs.forgetPassedClaims(cursors, self);
      return problems;
    }
    await each(due, async (writer, { end, blame }) => {
      tried.add(`${writer}/${end.seq}/${end.hash}/${blame}`);
      headTags.delete(writer);
      const cursor = await logs.cursor(writer, end.device);
      await logs.read(store, writer, cursor, end).catch(async (error: unknown) => {
        if (!isDamage(error)) throw error;
        const isLive = !!chain.live(end.device);
        // The claim names an abandoned history, and another log relays that entry, so nothing is missing.
        if (isLive && (await logs.strays.isRelayed(end.hash))) return;
        if (blame && !problems.has(writer)) problems.set(blame, explain(error));
        if (blame && !isLive) await logs.strays.salvageBefore(store, writer, cursor.seq, end);
      });
    });
  }
}

function storeMoved(device: string, to: string): WaymarkError {
  return new WaymarkError(
    "store-moved",
    `${device} has moved this space to ${to}`,
    "follow it with `waymark init --store` and that address",
  );
}
