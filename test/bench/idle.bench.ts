import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { billed, cpuOf, dollars, memoryOf } from "./project.ts";
import { cloneOf, withRig } from "./rig.ts";

const HOURS_A_MONTH = 730;

export default ({ linux, scratch }) =>
  withRig(scratch, async ({ device, proxy }) => {
    const root = await cloneOf(`${linux}.git`, join(scratch, "linux"));
    const [owner, hours] = [device("idle"), join(scratch, "hours")];
    writeFileSync(hours, "");
    Object.assign(owner.env, {
      NODE_OPTIONS: `--require ${JSON.stringify(join(import.meta.dirname, "../../test/bench/skip-waits.cjs"))}`,
      WAYMARK_BENCH_HOURS: hours,
    });
    const api = owner.api(root);
    await api.init({ store: "s3://bench/idle" });
    appendFileSync(join(root, "README"), "One more line.\n");
    await api.save();
    await api.sync();
    const { pid, log } = await api.ping();

    const liveAnHour = async () => {
      const before = readFileSync(hours).length;
      process.kill(pid, "SIGUSR2");
      const memory = [];
      for (; readFileSync(hours).length === before; await delay(100)) memory.push(memoryOf(pid, "VmRSS"));
      return memory;
    };
    // In the first hour polling slows to its idle pace. Every rarer job comes at least once in the second.
    await liveAnHour();
    proxy.reset();
    const cpuBefore = cpuOf(pid);
    const memory = await liveAnHour();
    const [seconds, requests] = [(cpuOf(pid) - cpuBefore) / 1000, billed(proxy.requests)];

    assert(requests.gets >= 170 && requests.lists > 0, "the hour lacks its polls or its listing");
    assert.doesNotMatch(readFileSync(log, "utf8"), /auto-capture|base-check|background-sync|tidy|unhandled/);
    appendFileSync(join(root, "README"), "Another.\n");
    assert.deepEqual(
      (await api.save()).changes.map(({ path }) => path),
      ["README"],
    );

    const [most, share, cost] = [Math.max(...memory), seconds / 36, dollars(requests) * HOURS_A_MONTH];
    return [
      {
        name: "Idle daemon, Linux tree open: memory",
        measured: `${memory.at(-1)} MB, and at most ${most} MB in an hour`,
        target: "under 200 MB",
        met: most < 200,
      },
      {
        name: "Its processor time, with git's",
        measured: `${seconds.toFixed(1)} s an hour: ${share.toFixed(2)}% of a core`,
        target: "under 0.5%",
        met: share < 0.5,
      },
      {
        name: "Its requests",
        measured: `${requests.gets} GETs, ${requests.lists} LISTs and ${requests.puts} PUTs an hour: $${cost.toFixed(3)} a month`,
        target: "under $0.10",
        met: cost < 0.1,
      },
    ];
  });
