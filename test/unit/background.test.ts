import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Log } from "../../daemon/machine/log.ts";
import { pollDelay } from "../../daemon/schedules/sync-schedule.ts";
import { expired } from "../../src/session/upkeep/safety-net.ts";
import { scratch } from "../support/scratch.ts";
import { read } from "../support/world.ts";

const DAY = 86_400_000;

test("a month of idle polling costs cents at AWS prices, and an active device polls every second", () => {
  let polls = 0;
  for (let quietMs = 0; quietMs < 31 * DAY; polls++) quietMs += pollDelay({ quietMs, failures: 0, free: false });
  const hourlyLists = 31 * 24 * 2;
  expect((polls * 0.0004 + hourlyLists * 0.005) / 1000).toBeLessThan(0.1);
  expect(pollDelay({ quietMs: 60_000, failures: 0, free: false })).toBe(1000);
  expect([1, 2, 3, 30].map((failures) => pollDelay({ quietMs: 0, failures, free: false }))).toEqual([
    1000, 2000, 4000, 60_000,
  ]);
});

test("automatic captures expire by age and by budget, and WIP captures never do", () => {
  const capture = (id, kind, days, bytes, root = "/a") => ({ id, kind, root, bytes, time: (100 - days) * DAY });
  const captures = [
    capture("wip", "wip", 90, 999),
    capture("old", "auto", 31, 0, "/c"),
    capture("over", "auto", 3, 5),
    capture("only", "auto", 4, 50, "/b"),
    capture("fits", "auto", 2, 5),
    capture("new", "auto", 1, 5),
  ];
  expect(expired(captures, 100 * DAY, { days: 30, bytes: 12 }).map(({ id }) => id)).toEqual(["over", "old"]);
});

test("the log rotates, and never quotes an error's message", () => {
  const folder = scratch();
  const log = new Log(join(folder, "daemon.log"));
  for (let n = 0; n < 600; n++) log.note("x".repeat(10_000));
  log.failure("save", new TypeError("a line of someone's file"));
  expect(readdirSync(folder)).toEqual(["daemon.log", "daemon.log.1", "daemon.log.2", "daemon.log.3"]);
  for (const name of readdirSync(folder)) expect(statSync(join(folder, name)).size).toBeLessThanOrEqual(2 ** 20);
  expect(read(folder, "daemon.log")).toMatch(/"fault":"TypeError","at":"at /);
  expect(read(folder, "daemon.log")).not.toContain("someone's file");
});
