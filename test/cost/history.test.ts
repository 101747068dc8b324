// Promise 9, by counting work and not by timing it.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { randomHex } from "../../src/crypto/sodium.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { parseInvite } from "../../src/space/invite-code.ts";
import { openStore } from "../../src/store/open.ts";
import { Transcript } from "../conversation/transcript.ts";
import { Node } from "../simulation/node.ts";
import { needs } from "../support/needs.ts";
import { world } from "../support/world.ts";

const HISTORY = 20_000;

/** A device whose daemon can count its work, with a first save in a repository. */
async function countingDevice(here) {
  const counts = here.path("work.jsonl");
  writeFileSync(counts, "");
  const preload = {
    NODE_OPTIONS: `--require ${join(import.meta.dirname, "count-work.cjs")}`,
    WAYMARK_TEST_WORK: counts,
  };
  const [device, repo] = [here.device("ann", preload), here.repo()];
  const api = await device.api(repo);
  await api.init({ store: here.path("store") });
  const chat = new Transcript(device.userHome, repo);
  const turn = () => chat.turn("Go on", () => appendFileSync(join(repo, "a.txt"), "more\n"));
  turn();
  const { session } = await api.save({});
  await api.sync({});

  const lines = () => readFileSync(counts, "utf8").split("\n").slice(0, -1);
  const signal = async () => {
    const before = lines().length;
    process.kill((await api.ping({})).pid, "SIGUSR2");
    await expect.poll(() => lines().length, { interval: 2 }).toBe(before + 1);
    return JSON.parse(lines().at(-1));
  };
  /** The least of each count in several tries, since background work and compiling can only add to it. */
  const work = async (act, { before = () => {}, tries = 12, isEnough = () => false } = {}) => {
    const least = { processes: Infinity, moved: Infinity, allocated: Infinity };
    for (let n = 0; n < tries && !isEnough(least); n++) {
      await before();
      await signal();
      await act();
      for (const [name, count] of Object.entries(await signal())) least[name] = Math.min(least[name], count);
    }
    return least;
  };
  return { device, api, session, chat, turn, work };
}

/** Another device of the same user's, which runs the real sync code and can write facts by the thousand. */
async function otherDevice(api) {
  const { secret, location } = parseInvite((await api.invite({})).code);
  const node = await new Node("old", () => openStore(location, { clock: systemClock })).join(secret);
  await node.round();
  return node;
}

/** Adds a line of checkpoints with the files and the conversation of the session's latest. */
async function lengthen(node, session, count) {
  const timeline = await node.replica.timeline(session);
  const { stamp: _, ...first } = timeline.facts("checkpoint").at(-1);
  const { stamp: __, ...revision } = timeline.facts("revision").at(-1);
  for (let parent = first.id, made = 0; made < count; ) {
    const facts = [];
    for (; facts.length < 1000 && made < count; made++) {
      const id = randomHex(24);
      facts.push({ ...first, id, parent }, { ...revision, checkpoint: id });
      parent = id;
    }
    await node.record(session, { facts });
  }
}

/** Names the counts that have grown. A copy of the history takes at least 8 bytes for each checkpoint. */
function grown(later, earlier) {
  const noise = { processes: 0, moved: 2 * HISTORY, allocated: 6 * HISTORY };
  return Object.keys(noise).flatMap((name) =>
    later[name] > earlier[name] + noise[name] ? [`${name}: ${later[name]} against ${earlier[name]}`] : [],
  );
}

test("a turn's commands do no more work after 20,000 checkpoints, or with a conversation of 5 MB", async (context) => {
  needs(context, process.platform === "linux", "the count reads /proc");
  const { api, session, chat, turn, work } = await countingDevice(world());
  const commands = {
    "a page of the log": { act: () => api.log({ limit: 1 }) },
    status: { act: () => api.status({}) },
    "a save": { act: () => api.save({}), before: () => api.sync({}).then(turn) },
    "a save and its sync": { act: () => api.save({}).then(() => api.sync({})), before: turn },
  };
  const talk = async (megabytes) => {
    for (let n = 0; n < 10 * megabytes; n++) chat.say("assistant", "word ".repeat(20_000));
    turn();
    await api.save({});
  };
  // A save checks up to 1 MiB of samples of a transcript.
  await talk(1.2);
  // A sync looks at each device's log, and at the newest 32 checkpoints.
  await api.sync({});
  const other = await otherDevice(api);
  await lengthen(other, session, 1);
  await other.round();
  for (let n = 0; n < 32; n++) await talk(0);
  for (const command of Object.values(commands)) command.short = await work(command.act, command);

  await api.sync({});
  await other.round();
  await lengthen(other, session, HISTORY);
  expect(await other.round()).toEqual([]);
  await api.sync({});
  await api.restore({ ref: (await other.replica.timeline(session)).latest().id, only: "files" });
  await talk(4);
  for (const [name, { act, before, short }] of Object.entries(commands)) {
    const long = await work(act, { before, tries: 60, isEnough: (least) => grown(least, short).length === 0 });
    expect(grown(long, short), name).toEqual([]);
  }
});

test("after a restart, a status, a save and the list of sessions read no other session's timeline", async (context) => {
  needs(context, process.platform === "linux", "the count reads /proc");
  const { device, api, turn, work } = await countingDevice(world());
  const other = await otherDevice(api);
  const sessions = [];
  for (let n = 0; n < 10; n++) sessions.push(await other.begin(`old-${n}`));
  for (const id of sessions) await other.save(id, `first of ${id}`);
  const workAfterRestart = async () => {
    expect(await other.round()).toEqual([]);
    await api.sync({});
    expect(await api.sessions({})).toHaveLength(sessions.length + 1);
    await device.stop();
    await api.ping({});
    const commands = async () => {
      await api.status({});
      await api.save({});
      await api.sessions({});
    };
    return work(commands, { before: turn, tries: 1 });
  };
  const short = await workAfterRestart();
  for (const id of sessions) await lengthen(other, id, HISTORY / 10 / sessions.length);
  const long = await workAfterRestart();
  // Loading a timeline allocates over 10 KB for each checkpoint.
  expect(long.allocated - short.allocated).toBeLessThan((HISTORY / 10) * 2000);
});
