import { expect, test } from "vitest";
import { GitWeek } from "./git-week.ts";

const FIRST = Number(process.env.WAYMARK_TEST_SEED ?? 1);
const RUNS = Number(process.env.WAYMARK_TEST_RUNS ?? 2);
const STEPS = 60;

test.for(Array.from({ length: RUNS }, (_, n) => FIRST + n))(
  "beside git and a colleague, a session shows, takes back and publishes only its own work (seed %i)",
  async (seed) => {
    const week = await GitWeek.begin(seed);
    try {
      for (let step = 0; step < STEPS; step++) await week.step();
      await week.otherDevice();
    } catch (error) {
      error.message += `\n${week.story.join("\n")}`;
      throw error;
    }
    expect(week.counts.pull + week.counts.restore).toBeGreaterThan(2);
  },
);
