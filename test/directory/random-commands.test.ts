import { afterAll, expect, test } from "vitest";
import { world } from "../support/world.ts";
import { RandomRun } from "./random-run.ts";

const FIRST = Number(process.env.WAYMARK_TEST_SEED ?? 1);
const RUNS = Number(process.env.WAYMARK_TEST_RUNS ?? 4);
const STEPS = 100;

const counts = {};
const count = (what, more = 1) => {
  counts[what] = (counts[what] ?? 0) + more;
};

test.for(Array.from({ length: RUNS }, (_, at) => FIRST + at))(
  "random commands on two devices lose nothing and leak nothing (seed %i)",
  async (seed) => {
    const run = new RandomRun(world(), seed, count);
    await run.run(STEPS).catch((error) => {
      const again = `WAYMARK_TEST_SEED=${seed} WAYMARK_TEST_RUNS=1 runs this again:`;
      throw new Error([`${error.code ?? ""} ${error.message}`, again, ...run.lines].join("\n"), { cause: error });
    });
    count("seeds");
  },
);

afterAll(() => {
  if (process.env.WAYMARK_TEST_RUNS) process.stdout.write(`${JSON.stringify(counts, null, 2)}\n`);
  // Fewer seeds are too few to judge by.
  if ((counts.seeds ?? 0) < 3) return;
  const back = counts["back on the disk by a later command"] + counts["back on the disk at the end"];
  expect(back / counts["taken off a disk"]).toBeGreaterThan(0.6);
  for (const what of ["in a store", "ignored, and in no store", "never ignored, and in no store"])
    expect(counts[what], what).toBeGreaterThan(counts.seeds);
});
