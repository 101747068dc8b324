import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { watchesOf } from "../support/watches.ts";
import { billed, cpuOf, dollars, editStep, memoryOf, project } from "./project.ts";
import { cloneOf, median, withRig } from "./rig.ts";

const HOURS_A_MONTH = 730;
const [FOLLOWED, IN_USE] = [30, 2];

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
      proxy.reset();
      const [before, cpuBefore, memory] = [readFileSync(hours).length, cpuOf(pid), []];
      process.kill(pid, "SIGUSR2");
      for (; readFileSync(hours).length === before; await delay(100)) memory.push(memoryOf(pid, "VmRSS"));
      const seconds = (cpuOf(pid) - cpuBefore) / 1000;
      const sizes = JSON.parse(readFileSync(hours).subarray(before));
      const usual = Math.round(median(sizes) / 1e6);
      return { memory, usual, seconds, share: seconds / 36, requests: billed(proxy.requests) };
    };
    // In the first hour polling slows to its idle pace. Every rarer job comes at least once in the second.
    await liveAnHour();
    const alone = await liveAnHour();
    const { requests } = alone;
    assert(requests.gets >= 170 && requests.lists > 0, "the hour lacks its polls or its listing");

    const others = Array.from({ length: FOLLOWED - 1 }, (_, n) => project(scratch, `project-${n}`));
    const work = async (roots) => {
      for (const [n, cwd] of roots.entries()) {
        editStep(cwd, n);
        await api.save({ cwd });
      }
      await api.sync();
    };
    await work(others);
    await liveAnHour();
    const watchesBefore = watchesOf(pid);
    process.kill(pid, "SIGWINCH");
    // The edits must come after the night.
    await delay(200).then(() => api.ping());
    await work(others.slice(0, IN_USE));
    await liveAnHour();
    const many = await liveAnHour();
    const [settled, watches] = [many.usual, watchesOf(pid)];

    assert.doesNotMatch(readFileSync(log, "utf8"), /auto-capture|base-check|background-sync|tidy|unhandled/);
    appendFileSync(join(root, "README"), "Another.\n");
    assert.deepEqual(
      (await api.save()).changes.map(({ path }) => path),
      ["README"],
    );

    const [most, cost] = [Math.max(...alone.memory), dollars(requests) * HOURS_A_MONTH];
    const processor = (name, { seconds, share }, limit) => ({
      name,
      measured: `${seconds.toFixed(1)} s an hour: ${share.toFixed(2)}% of a core`,
      target: `under ${limit}%`,
      met: share < limit,
    });
    return [
      {
        name: "Idle daemon, Linux tree open: memory",
        measured: `median ${alone.usual} MB, and at most ${most} MB in an hour`,
        target: "under 200 MB",
        met: most < 200,
      },
      processor("Its processor time, with git's", alone, 0.5),
      {
        name: "Its requests",
        measured: `${requests.gets} GETs, ${requests.lists} LISTs and ${requests.puts} PUTs an hour: $${cost.toFixed(3)} a month`,
        target: "under $0.10",
        met: cost < 0.1,
      },
      {
        name: "30 repositories followed and 2 in use, Linux among the idle ones: memory",
        measured: `median ${settled} MB, and at most ${Math.max(...many.memory)} MB in an hour`,
        target: "under 110 MB",
        met: settled < 110,
      },
      processor("Their processor time", many, 0.2),
      {
        name: "Their watches",
        measured: `${watches}; with all in use ${watchesBefore}`,
        target: "idle ones give them back",
        met: watches < watchesBefore / 10,
      },
    ];
  });
