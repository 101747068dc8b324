import { existsSync, readFileSync, rmSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { isRunning, world } from "../support/world.ts";
import { isAcknowledged, OPERATIONS, workbench } from "./workbench.ts";

const withKillSwitch = (w) => ({
  NODE_OPTIONS: `--require "${join(import.meta.dirname, "kill-switch.cjs")}"`,
  WAYMARK_TEST_KILL: w.path("kill"),
});

/** Kills `prepare`'s operation after its first durable step, then its second, and so on. Resolves to the number of kills. */
async function killAtEachStep(w, api, prepare) {
  const order = w.path("kill");
  let kills = 0;
  for (let killed = true; killed; kills += Number(killed)) {
    const { act, check } = await prepare(kills);
    const { pid } = await api.ping();
    writeFileSync(order, `${kills + 1}`);
    const done = await isAcknowledged(act());
    try {
      unlinkSync(order);
    } catch {
      await expect.poll(() => isRunning(pid)).toBe(false);
    }
    killed = existsSync(`${order}.done`);
    const steps = killed ? readFileSync(`${order}.done`, "utf8") : "";
    rmSync(`${order}.done`, { force: true });
    expect(done || killed).toBe(true);
    await check(done, steps);
  }
  expect(kills).toBeGreaterThan(3);
  return kills;
}

test.for(OPERATIONS)(
  "a kill after any durable step of %s leaves it whole or absent, and loses nothing",
  { timeout: 900_000 },
  async (name, { annotate }) => {
    const w = world();
    const bench = await workbench(w, { annEnv: withKillSwitch(w) });
    const kills = await killAtEachStep(w, bench.api, async () => {
      const { act, check } = await bench.operations[name]();
      return { act, check: (done) => check(done).then(bench.checkSound) };
    });
    await annotate(`${kills} kills`);
    await bench.checkAll();
  },
);

test("after a kill at any durable step of `init`, running it again gives a space and a phrase that works", async ({
  annotate,
}) => {
  const w = world();
  const [api, heir] = [await w.device("ann", withKillSwitch(w)).api(w.root), await w.device("heir").api(w.root)];
  let replaced = 0;
  const kills = await killAtEachStep(w, api, async (n) => {
    const request = { store: w.path(`store-${n}`), space: `team-${n}` };
    let made = null;
    return {
      act: async () => (made = await api.init(request)),
      async check(_, steps) {
        made ??= await api.init(request);
        const devices = await api.devices({ space: made.space, all: true });
        const phrases = devices.filter(({ kind, revoked }) => kind === "recovery" && !revoked);
        expect(phrases).toHaveLength(1);
        replaced += devices.filter(({ revoked }) => revoked).length;
        // The last write and the reply cannot be one step. `init` then says how to replace the phrase.
        if (made.recoveryPhrase === null) {
          expect(steps).toMatch(/del \S*unshown-phrases/);
          await api.revoke({ device: phrases[0].id, space: made.space });
          made = await api.init(request);
        }
        expect(await heir.recover({ store: request.store, phrase: made.recoveryPhrase })).toMatchObject({
          space: made.space,
        });
      },
    };
  });
  expect(replaced).toBeGreaterThan(0);
  expect(await api.verify()).toMatchObject({ ok: true, findings: [] });
  await annotate(`${kills} kills`);
});
