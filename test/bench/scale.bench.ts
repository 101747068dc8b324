import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { git, median, ms, race, timed, times, withRig } from "./rig.ts";

const TOP = join(import.meta.dirname, "..", "..");
let edits = 0;

/** A clone of this project: a small real repository. */
function project(scratch, name) {
  git(scratch, "clone", "-q", TOP, name);
  return join(scratch, name);
}

const edit = (root) => writeFileSync(join(root, "notes.txt"), `edit ${edits++}\n`);

async function saveMany(api, root, count) {
  for (let n = 0; n < count; n++) {
    edit(root);
    await api.save({ title: `Step ${edits}`, description: `What happened in step ${edits}` });
  }
}

async function arrival(scratch, { device }) {
  const root = project(scratch, "arrival");
  const [from, to] = [device("from"), device("to")];
  const [sender, receiver] = [from.api(root), to.api()];
  await sender.init({ store: "s3://bench/arrival" });
  const { session } = await sender.save();
  await sender.sync();
  await receiver.join({ code: (await sender.invite()).code });
  const delays = [];
  for (let round = 0; round < 11; round++) {
    // So that saves fall anywhere between two polls.
    await delay((round * 370) % 1000);
    edit(root);
    const { id } = await sender.save();
    const arrives = async () => {
      while (!(await receiver.log({ session })).some((entry) => entry.id === id)) await delay(25);
    };
    delays.push(await timed(arrives));
  }
  await Promise.all([from.stop(), to.stop()]);
  return {
    name: "From a save until another active device shows it",
    measured: ms(median(delays)),
    target: "median under 1.5 s",
    met: median(delays) < 1500,
  };
}

async function longLine(scratch, { device, proxy }) {
  const [root, clone] = [project(scratch, "long"), project(scratch, "long-clone")];
  const [author, reader] = [device("author"), device("reader")];
  const [api, theirs] = [author.api(root), reader.api(clone)];
  await api.init({ store: "s3://bench/long" });
  await saveMany(api, root, 1000);
  await api.sync();
  const { code } = await api.invite();
  await author.stop();
  await theirs.sessions();
  proxy.latencyMs = 50;
  proxy.reset();
  const joining = await timed(() => theirs.join({ code }));
  const opening = await timed(() => reader.cli(clone, "open", "long"));
  const requests = proxy.requests.length;
  proxy.latencyMs = 0;
  await reader.stop();
  if (readFileSync(join(clone, "notes.txt"), "utf8") !== readFileSync(join(root, "notes.txt"), "utf8"))
    throw new Error("the tip did not open");
  return {
    name: "Opening the tip of 1,000 checkpoints on a new device, 50 ms added to each request",
    measured: `${ms(opening)}, after ${ms(joining)} to join; ${requests} requests in all`,
    target: "under 3 s and 100 requests",
    met: opening < 3000 && requests < 100,
  };
}

async function longHistory(scratch, { device }) {
  const [long, short] = [project(scratch, "history"), project(scratch, "brief")];
  const owner = device("historian");
  const [longApi, shortApi] = [owner.api(long), owner.api(short)];
  await saveMany(shortApi, short, 10);
  await saveMany(longApi, long, 10_000);
  await longApi.sync();
  const reads = await race(7, {
    log: () => owner.cli(long, "log"),
    search: () => owner.cli(long, "log", "--search", "step 77"),
  });
  const saves = await race(21, { long: () => longApi.save(), short: () => shortApi.save() }, (name) =>
    longApi.sync().then(() => edit(name === "long" ? long : short)),
  );
  await owner.stop();
  return [
    {
      name: "`log` and search, 10,000 checkpoints",
      measured: `${ms(reads.log)} and ${ms(reads.search)}`,
      target: "under 200 ms",
      met: Math.max(reads.log, reads.search) < 200,
    },
    {
      name: "A save after 10,000 checkpoints",
      measured: `${ms(saves.long)}; after 10, ${ms(saves.short)}: ${times(saves.long / saves.short)}`,
      target: "the same (at most 1.2×)",
      met: saves.long <= 1.2 * saves.short,
    },
  ];
}

async function bulk(scratch, { device, endpoint, restic }) {
  const root = project(scratch, "bulk");
  const owner = device("bulky", endpoint);
  const api = owner.api(root);
  await api.init({ store: "s3://bench/bulk" });
  await api.save();
  mkdirSync(join(root, "data"));
  for (let n = 0; n < 256; n++) writeFileSync(join(root, "data", String(n)), randomBytes(4 * 2 ** 20));
  const ours = await timed(() => api.save().then(() => api.sync()));
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${(await api.ping()).pid}/status`, "utf8"))[1]) / 1024;
  await owner.stop();
  await restic(`${endpoint}/bench/bulk-restic`, "init");
  const theirs = await timed(() => restic(`${endpoint}/bench/bulk-restic`, "backup", join(root, "data")));
  return {
    name: "1 GiB of new files, saved and synced",
    measured: `${ms(ours)}, daemon at most ${Math.round(peak)} MB; restic ${ms(theirs)}`,
    target: "no slower, under 400 MB",
    met: ours <= theirs && peak < 400,
  };
}

export default ({ scratch }) =>
  withRig(scratch, async (rig) => {
    const rows = [];
    for (const part of [arrival, longLine, longHistory, bulk]) rows.push(await part(scratch, rig));
    return rows.flat();
  });
