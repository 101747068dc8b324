import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { editStep, project } from "./project.ts";
import { git, median, ms, timed, withRig } from "./rig.ts";

const ROUNDS = 15;

export default ({ scratch }) =>
  withRig(scratch, async ({ device, proxy }) => {
    const [root, clone] = [project(scratch, "arrival"), project(scratch, "clone")];
    const [sender, receiver] = [device("sender").api(root), device("receiver").api(clone)];
    await sender.init({ store: "s3://bench/arrival" });
    const { session } = await sender.save();
    await sender.sync();
    await receiver.join({ code: (await sender.invite()).code });
    await receiver.open({ session });

    const rows = [];
    for (const latency of [0, 50]) {
      proxy.latencyMs = latency;
      const delays = [];
      for (let round = 0; round < ROUNDS; round++) {
        // So that saves fall evenly between two polls.
        await delay(300 + ((round * 618) % 1000));
        editStep(root, round);
        const arrives = async () => {
          const { id } = await sender.save();
          while ((await receiver.log({ limit: 1 }))[0].id !== id) await delay(20);
        };
        delays.push(await timed(arrives));
      }
      rows.push({
        name: latency
          ? `The same with ${latency} ms added to each request`
          : "A save until another active device shows it",
        measured: `median ${ms(median(delays))}, longest ${ms(Math.max(...delays))}`,
        target: "median under 1.5 s",
        met: median(delays) < 1500,
      });
    }
    await receiver.restore({ ref: (await sender.status()).checkpoint });
    assert.equal(git(clone, "diff", "HEAD"), git(root, "diff", "HEAD"));
    return rows;
  });
