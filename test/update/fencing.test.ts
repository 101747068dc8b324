import { expect, test } from "vitest";
import { unattended } from "../../src/runtime/call.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { IDLE_MS, Updater } from "../../src/session/update/updater.ts";
import { Leases } from "../../src/sync/lease.ts";
import { Timeline } from "../../src/timeline/timeline.ts";
import { manualClock } from "../store/manual-clock.ts";
import { memoryStore } from "../support/memory-store.ts";

const oid = (digit) => digit.repeat(40);
const contents = (digit) => ({ files: oid(digit), raw: oid("0") });
const anchor = (digit) => ({ commit: oid(digit), tree: oid(digit), pushed: null, subject: "", author: "", time: 0 });
const [ONE, TWO] = ["1", "2"].map((digit) => digit.repeat(24));
const [ANN, BOB] = ["a", "b"].map((digit) => digit.repeat(32));
const revision = (checkpoint, on, files, token, onto) => ({
  type: "revision",
  checkpoint,
  anchor: oid(on),
  contents: contents(files),
  token,
  onto,
});

test("what a holder wrote after losing its lease loses in any order, and what it built on that is pending again", () => {
  let clients = 0;
  const timeline = (device) => new Timeline({ device, random: () => ++clients });
  const checkpoint = (id, parent) => ({
    type: "checkpoint",
    id,
    parent,
    title: "",
    time: 0,
    context: null,
    agent: null,
    mergedFrom: null,
  });
  const [ann, bob] = [timeline(ANN), timeline(BOB)];
  const start = ann.draft({
    facts: [
      { type: "anchor", anchor: anchor("a"), token: 0 },
      ...[checkpoint(ONE, null), revision(ONE, "a", "1", 0), checkpoint(TWO, ONE), revision(TWO, "a", "2", 0)],
      { type: "anchor", anchor: anchor("b"), token: 1 },
    ],
  });
  bob.apply([start]);
  const fresh = bob.draft({ facts: [revision(ONE, "b", "5", 4)] });
  const stale = ann.draft({
    facts: [revision(ONE, "b", "3", 2), revision(TWO, "b", "4", 2, { checkpoint: ONE, contents: contents("3") })],
  });
  for (const updates of [
    [fresh, stale],
    [stale, fresh],
  ]) {
    const reader = timeline(BOB);
    for (const update of [start, ...updates]) reader.apply([update]);
    expect([reader.revision(ONE, anchor("b")), reader.pending()]).toEqual([contents("5"), [TWO]]);
  }
});

test("the lease is kept while decisions keep coming, and freed once the update has been left alone", async () => {
  const clock = manualClock();
  const store = memoryStore();
  const codec = { seal: (_, bytes) => bytes, open: (_, bytes) => bytes };
  const leases = (device) => new Leases({ store, clock: systemClock, codec, device, nameOf: String });
  const space = { sync: { round: async () => [] }, membership: { throwIfRevoked() {} } };
  const session = { id: ONE, space, timeline: new Timeline({ device: ANN, random: () => 1 }) };
  const updater = new Updater({ clock, emit() {} }, leases(ANN));
  const isFree = () =>
    leases(BOB)
      .acquire(ONE)
      .then(
        (lease) => lease.release().then(() => true),
        () => false,
      );

  await updater.hold(
    session,
    unattended,
    async () => {},
    () => true,
  );
  await clock.advance(IDLE_MS - 1, IDLE_MS);
  updater.touch();
  await clock.advance(IDLE_MS - 1, IDLE_MS);
  expect(await isFree()).toBe(false);
  await clock.advance(1);
  await expect.poll(isFree).toBe(true);
});
