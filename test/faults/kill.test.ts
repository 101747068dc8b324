import { existsSync, rmSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { isRunning, world } from "../support/world.ts";
import { isAcknowledged, workbench } from "./workbench.ts";

test.for(["save", "restore", "merge", "sync"])(
  "a kill after any durable step of %s leaves it whole or absent, and loses nothing",
  { timeout: 900_000 },
  async (name, { annotate }) => {
    const w = world();
    const order = w.path("kill");
    const annEnv = {
      NODE_OPTIONS: `--require "${join(import.meta.dirname, "kill-switch.cjs")}"`,
      WAYMARK_TEST_KILL: order,
    };
    const bench = await workbench(w, { annEnv });
    let kills = 0;
    for (let killed = true; killed; kills += Number(killed)) {
      const { act, check } = await bench.operations[name]();
      const { pid } = await bench.api.ping();
      writeFileSync(order, `${kills + 1}`);
      const done = await isAcknowledged(act());
      try {
        unlinkSync(order);
      } catch {
        await expect.poll(() => isRunning(pid)).toBe(false);
      }
      killed = existsSync(`${order}.done`);
      rmSync(`${order}.done`, { force: true });
      expect(done || killed).toBe(true);
      await check(done);
      await bench.checkSound();
    }
    expect(kills).toBeGreaterThan(3);
    await annotate(`${kills} kills`);
    await bench.checkAll();
  },
);
