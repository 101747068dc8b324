import { afterEach, expect, test, vi } from "vitest";
import { Chain } from "../../src/space/chain.ts";
import { Membership } from "../../src/space/membership.ts";
import { DropAges } from "../../src/sync/grace.ts";
import { Logs } from "../../src/sync/logs.ts";
import { StoredParcels } from "../../src/sync/stored-parcels.ts";
import { Node } from "./node.ts";
import { simulate } from "./simulation.ts";

// Any other range: WAYMARK_TEST_SEEDS=1-10000 npx vitest run test/simulation -t converge
const [first, last = first] = (process.env.WAYMARK_TEST_SEEDS ?? "1-200").split("-").map(Number);

afterEach(() => vi.restoreAllMocks());

test(`five devices converge and lose nothing, with the seeds ${first} to ${last}`, { timeout: 0 }, async () => {
  const [totals, failures] = [{}, []];
  for (let seed = first; seed <= last; seed++) {
    const counts = await simulate(seed).catch((error) => {
      failures.push(`seed ${seed}: ${error.stack.slice(0, 900)}`);
      console.log(failures.at(-1));
    });
    if (seed % 500 === 0) console.log(`at seed ${seed}, with ${failures.length} failed`);
    for (const [what, count] of Object.entries(counts ?? {})) totals[what] = (totals[what] ?? 0) + count;
  }
  if (process.env.WAYMARK_TEST_SEEDS) console.log(totals);
  expect(failures).toEqual([]);
  expect(totals.restored).toBeGreaterThan(0);
});

test("a seed gives the same run again", async () => {
  expect(await simulate(7)).toEqual(await simulate(7));
});

const planted = {
  "not sending again what rests on a retired blob": () =>
    vi.spyOn(StoredParcels.prototype, "has").mockReturnValue(true),
  "clearing the outbox after a failed push": () => {
    const { round } = Node.prototype;
    vi.spyOn(Node.prototype, "round").mockImplementation(async function (...args) {
      const { replica, database } = this;
      const outbox = await replica.outbox();
      const problems = await round.apply(this, args);
      if (problems.length > 0) await database.write(outbox.map((item) => replica.markSent(item)));
      return problems;
    });
  },
  "revoking with no final read": () => {
    const { revoke } = Membership.prototype;
    vi.spyOn(Membership.prototype, "revoke").mockImplementation(function (store, device, pins) {
      return revoke.call(this, store, device, pins, false);
    });
  },
  "letting any member shorten a grace period": () => vi.spyOn(Chain.prototype, "mayShorten").mockReturnValue(true),
  "counting a grace period by the dropper's clock": () => {
    const { of } = DropAges.prototype;
    vi.spyOn(DropAges.prototype, "of").mockImplementation(async function (session, now) {
      return (await of.call(this, session, now)).map(({ drop }) => ({ drop, age: now.store - drop.time }));
    });
  },
  "ignoring what others had read of a revoked device": () => {
    const { open } = Logs.prototype;
    vi.spyOn(Logs.prototype, "open").mockImplementation(function (...args) {
      const step = open.apply(this, args);
      return { ...step, cursor: { ...step.cursor, seen: {} } };
    });
  },
};

test.for(Object.keys(planted))("the simulation catches a planted fault: %s", async (fault) => {
  planted[fault]();
  const search = async () => {
    for (let seed = 1; seed <= 200; seed++) await simulate(seed);
  };
  await expect(search()).rejects.toThrow(/is lost|another timeline|is missing|not in the store|deep-equal/);
});
