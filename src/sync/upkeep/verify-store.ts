import pLimit from "p-limit";
import { hash } from "../../crypto/sodium.ts";
import { messageOf } from "../../domain/errors.ts";
import { type BlobAddress, WriterId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { thisThread } from "../../runtime/threads.ts";
import { type Chain, ChainEntry } from "../../space/chain.ts";
import { blobKey } from "../../space/cipher.ts";
import { FORMAT_KEY, formatObject, formatOf, wrongStore } from "../../space/door.ts";
import { announce } from "../../space/membership.ts";
import { openSigned } from "../../space/signed.ts";
import { lastSeen } from "../../store/batch.ts";
import { sameBytes } from "../../store/contract/backend.ts";
import type { Store, StoredObject } from "../../store/contract/store.ts";
import { fromBase64 } from "../../text/json.ts";
import { readBlob } from "../blobs.ts";
import { isDamage, orDamaged } from "../log-entry.ts";
import { entryKey, HEADS, type Head, headKey, type LogSpan, parseLogKey } from "../log-format.ts";
import { getOrEmptyIfTooLarge } from "../log-strays.ts";
import type { Cursor } from "../logs.ts";
import type { SpaceSync } from "../space-sync.ts";
import { StoredParcels } from "../stored-parcels.ts";
import { rewrite, surveyLog } from "./log-survey.ts";

export interface Finding {
  where: "store" | "device";
  /** A key in the store, or what is damaged on the device. */
  object: string;
  problem: string;
  repaired: boolean;
}

const FORKED = "belongs to another history than this device has seen";
const wrong = (bytes: Uint8Array | null): string => (bytes ? "was altered" : "is missing");

/** Checks every object that the space needs. A repair writes only what this device has verified for itself. */
export async function verifyStore(
  sync: SpaceSync,
  repair: boolean,
  call: Call,
): Promise<{ checked: number; findings: Finding[] }> {
  const inspection = new Inspection(sync, repair);
  const round = (push: boolean) => sync.round(call, { thorough: true, push });
  await round(false);
  await sync.pause(() => inspection.records());
  const problems = await round(repair);
  await inspection.blobs(call, () => round(true));
  const { checked, findings } = inspection;
  for (const { message } of problems) {
    const object = /\b(?:members|heads|log)\/[\w/-]+|\bformat\b/.exec(message)?.[0] ?? "sync";
    if (!findings.some((known) => known.object === object && !known.repaired))
      findings.push({ where: "store", object, problem: message, repaired: false });
  }
  return { checked, findings };
}

/**
 * Whether `envelope` is a chain entry that a member signed for `key`. A repair must not overwrite one, as that would
 * hide a change of members.
 */
function isSignedChainEntry(chain: Chain, key: string, envelope: Uint8Array): boolean {
  return !!orDamaged(() => {
    const { body, verify } = openSigned(chain.cipher, ChainEntry, key, envelope);
    verify(body.action.type === "join" ? body.action.keys : chain.live(body.by)?.keys);
    return true;
  });
}

/** Checks the objects of one store, repairs them if asked to, and collects the findings. */
class Inspection {
  checked = 0;
  readonly findings: Finding[] = [];
  readonly #sync: SpaceSync;
  readonly #store: Store;
  readonly #repair: boolean;

  constructor(sync: SpaceSync, repair: boolean) {
    this.#sync = sync;
    this.#store = lastSeen(sync.options.connect().store);
    this.#repair = repair;
  }

  /** Checks everything except the blobs: `format`, the chain, the doors, the logs and the heads. */
  async records(): Promise<void> {
    const { logs, options } = this.#sync;
    await this.#chain();
    for (const log of await logs.cursors()) if (options.membership.chain.live(log[1].device)) await this.#fork(log);
    const [cursors, listed, digests] = [
      await logs.cursors(),
      await this.#store.list("log/"),
      await options.replica.digests(),
    ];
    for (const log of cursors) {
      const isOneHistory = await this.#log(log, listed, digests);
      if (isOneHistory && options.membership.chain.live(log[1].device)) await this.#head(log);
    }
    for (const { key } of await this.#store.list(HEADS)) {
      const writer = WriterId.safeParse(key.slice(HEADS.length)).data;
      if (!writer || cursors.has(writer) || listed.some((object) => object.key.startsWith(`log/${writer}/`))) continue;
      const bytes = await getOrEmptyIfTooLarge(this.#store, key);
      if (bytes && !orDamaged(() => logs.openHead(writer, bytes)))
        await this.#report("store", key, "is the head of no log", () => this.#store.delete(key));
    }
    if (this.findings.some(({ repaired }) => repaired)) await announce(this.#store);
  }

  /**
   * Checks the blobs that are needed. A pack cannot be made again byte for byte, so a repair retires a bad blob, and
   * whichever device holds its trees uploads them again.
   */
  async blobs(call: Call, push: () => Promise<unknown>): Promise<void> {
    const { replica, membership, threads = thisThread } = this.#sync.options;
    const needed = await this.#neededBlobs();
    const store = this.#sync.waitingBlobs.around(this.#store);
    const bad = new Map<BlobAddress, string>();
    let done = 0;
    await pLimit(8).map(needed.keys(), async (address) => {
      await readBlob({ store, cipher: membership.cipher, threads }, address).catch((error: unknown) => {
        if (!isDamage(error)) throw error;
        bad.set(address, messageOf(error).endsWith("is missing") ? "is missing" : "was altered");
      });
      call.progress({ step: "checking the store", done: ++done, total: needed.size });
    });
    this.checked += needed.size;
    let still = needed;
    if (this.#repair && bad.size > 0) {
      await replica.retire([...bad.keys()]);
      await push();
      if (!(await replica.outbox()).some(({ lane }) => lane === "delivery")) still = await this.#neededBlobs();
    }
    for (const [address, how] of bad) {
      const problem = `${how}; the session "${needed.get(address)}" needs it`;
      this.findings.push({ where: "store", object: blobKey(address), problem, repaired: !still.has(address) });
    }
  }

  /** Returns the blobs that are needed, each with the name of a session that needs it. */
  async #neededBlobs(): Promise<Map<BlobAddress, string>> {
    const { replica, membership } = this.#sync.options;
    const catalogue = await replica.catalogue();
    const needed = new Map<BlobAddress, string>();
    for (const { id, name } of catalogue.sessions()) {
      if (membership.chain.erased.has(id)) continue;
      const timeline = await replica.timeline(id);
      const storedParcels = new StoredParcels(timeline, catalogue.retired);
      for (const address of storedParcels.blobsFor(storedParcels.wanted((one) => timeline.isDropped(one))))
        needed.set(address, name);
    }
    return needed;
  }

  async #chain(): Promise<void> {
    const { membership, clock, connect } = this.#sync.options;
    const store = this.#store;
    const entries = await membership.envelopes();
    const doors = membership.chain.doors(clock.now()).filter(({ open }) => open);
    const expected = [...entries, ...doors.map(({ key, envelope }) => [key, fromBase64(envelope)] as const)];
    const copies = await pLimit(8).map(expected, async ([key, own]) => ({
      key,
      own,
      stored: await getOrEmptyIfTooLarge(store, key),
    }));
    const differing = copies.filter(({ own, stored }) => !stored || !sameBytes(own, stored));
    const format = await formatOf(store).catch((error: unknown) => (isDamage(error) ? null : Promise.reject(error)));
    const [space, { storeFormat }] = [format?.space, membership.chain];
    if (space && space !== membership.id && differing.length === copies.length)
      throw wrongStore(connect().where, space);
    this.checked += copies.length + 1;
    if (format?.space !== membership.id || format.version < storeFormat) {
      const problem = wrong(await getOrEmptyIfTooLarge(store, FORMAT_KEY));
      await this.#report("store", FORMAT_KEY, problem, () =>
        store.put(FORMAT_KEY, formatObject(membership.id, storeFormat)),
      );
    }
    for (const { key, own, stored } of differing) {
      if (stored && entries.has(key) && isSignedChainEntry(membership.chain, key, stored))
        await this.#report("store", key, FORKED);
      else await this.#report("store", key, wrong(stored), () => store.put(key, own));
    }
  }

  /**
   * In a repair, switches this device to the store's history of a forked log. A log forks when the store and its
   * writer's home are both restored from backups.
   */
  async #fork([writer]: [WriterId, Cursor]): Promise<void> {
    const { logs } = this.#sync;
    const bytes = this.#repair ? await getOrEmptyIfTooLarge(this.#store, headKey(writer)) : null;
    const head = bytes && orDamaged(() => logs.openHead(writer, bytes));
    const fork = head && (await logs.forkAt(this.#store, writer, head));
    if (fork) await this.#report("store", entryKey(writer, fork.seq), FORKED, fork.follow);
  }

  /**
   * Checks every copy of one log. Returns false if the store has another history of it: a repair then adds no missing
   * entries, since mixing two histories would make both unreadable.
   */
  async #log(log: [WriterId, Cursor], listed: StoredObject[], digests: Set<string>): Promise<boolean> {
    const { logs, options } = this.#sync;
    const [[writer, end], store] = [log, this.#store];
    const { steps, badCopies, objects } = await surveyLog(store, logs, log, listed);
    this.checked += objects.length;
    const covered = new Set<number>();
    const hasGoodCopy = ({ first, last }: LogSpan): boolean =>
      objects.some((other) => ["good", "stale"].includes(other.state) && other.first <= first && other.last >= last);
    let isOneHistory = objects.every((object) => object.state !== "forked" || hasGoodCopy(object));
    for (const object of objects) {
      if (object.state === "forked") await this.#report("store", object.key, FORKED);
      if (object.state === "bad") {
        const mend = object.last <= steps.length ? () => rewrite(store, object, steps) : undefined;
        await this.#report("store", object.key, "was altered", mend);
      }
      for (let seq = object.first; seq <= object.last; seq++) covered.add(seq);
    }
    // A segment may reach beyond where a revoked device's log ends, and a writer's newest beyond what was read.
    const beyond = listed
      .flatMap(({ key }) => parseLogKey(key) ?? [])
      .filter((one) => one.writer === writer && one.last > end.seq);
    const isAhead = beyond.length > 0;
    for (let seq = 1; seq <= end.seq; seq++) {
      const key = entryKey(writer, seq);
      const isLast = seq === end.seq && !isAhead;
      if (
        isLast
          ? objects.some((object) => object.key === key)
          : covered.has(seq) || beyond.some(({ first }) => first <= seq)
      )
        continue;
      const envelope = steps[seq - 1]?.envelope;
      // Use `create`, not `put`: the log's writer may be storing another entry under this key at this moment.
      const mend = async (): Promise<boolean> => {
        if (envelope) isOneHistory &&= await store.create(key, envelope);
        return isOneHistory && !!envelope;
      };
      await this.#report("store", key, "is missing", mend);
    }
    const lacking = steps.filter(({ incoming }) => incoming.some(({ update }) => !digests.has(hash(update))));
    for (const step of new Set([...badCopies, ...lacking])) {
      const mend = () => options.replica.ingest(step.incoming, [logs.mirror(writer, step)]);
      await this.#report("device", entryKey(writer, step.cursor.seq), "is damaged in this device's copy", mend);
    }
    return isOneHistory;
  }

  async #head([writer, end]: [WriterId, Cursor]): Promise<void> {
    const { logs, log, options } = this.#sync;
    const key = headKey(writer);
    const read = (bytes?: Uint8Array | null): Head | null =>
      bytes ? orDamaged(() => logs.openHead(writer, bytes)) : null;
    const isCurrent = (head: Head | null): boolean =>
      head?.device === end.device && (head.seq > end.seq || head.hash === end.hash);
    const [stored, own] = [await getOrEmptyIfTooLarge(this.#store, key), await logs.headEnvelope(writer)];
    const head = read(stored);
    this.checked++;
    if (isCurrent(head)) return;
    if (head?.device === end.device && head.seq === end.seq) return this.#report("store", key, FORKED);
    const problem = head ? "is older than what this device has seen" : wrong(stored);
    if (writer === options.writer) return this.#report("store", key, problem, () => log.mendHead(this.#store));
    await this.#report(
      "store",
      key,
      problem,
      own && isCurrent(read(own)) ? () => this.#store.put(key, own) : undefined,
    );
  }

  /** Records a finding, and in a repair runs `mend`, which returns false if it failed. */
  async #report(
    where: Finding["where"],
    object: string,
    problem: string,
    mend?: () => Promise<unknown>,
  ): Promise<void> {
    const repaired = this.#repair && mend !== undefined && (await mend()) !== false;
    this.findings.push({ where, object, problem, repaired });
  }
}
