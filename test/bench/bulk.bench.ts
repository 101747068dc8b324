import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { copyFileSync, lstatSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { memoryOf, project } from "./project.ts";
import { git, median, ms, run, timed, times, withRig } from "./rig.ts";

const MIB = 2 ** 20;
/** `WAYMARK_BENCH_BULK_MIB` scales the data down, for a quick look. The targets are for the full size. */
const TOTAL = Number(process.env.WAYMARK_BENCH_BULK_MIB ?? 1024) * MIB;

/** What does not compress, as media and archives do not: half in files of 32 MiB, and the rest of 1 MiB and 64 KiB. */
function media(folder) {
  mkdirSync(folder);
  for (const [size, share] of [
    [32 * MIB, 1 / 2],
    [MIB, 3 / 8],
    [MIB / 16, 1 / 8],
  ])
    for (let n = 0; n * size < TOTAL * share; n++) writeFileSync(join(folder, `${size}-${n}`), randomBytes(size));
}

/** The first files of the Linux tree. */
function source(folder, linux) {
  let bytes = 0;
  for (const path of git(linux, "ls-files").split("\n")) {
    const stats = lstatSync(join(linux, path));
    if (!stats.isFile() || path.includes(".git")) continue;
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    copyFileSync(join(linux, path), join(folder, path));
    bytes += stats.size;
    if (bytes >= TOTAL) return;
  }
}

/** How long each `status` of another workspace took while `work` ran. */
async function answersDuring(api, work) {
  const waits = [];
  let going = true;
  const asking = (async () => {
    for (; going; await delay(50)) waits.push(await timed(() => api.status()));
  })();
  await work().finally(() => {
    going = false;
    return asking;
  });
  return waits.sort((a, b) => a - b);
}

/** How long git takes to check and index the largest pack in a home, with nothing else running. */
function indexAlone(home) {
  const packs = readdirSync(join(home, "objects"), { recursive: true }).filter((name) => name.endsWith(".pack"));
  const [pack] = packs.map((name) => join(home, "objects", name)).sort((a, b) => lstatSync(b).size - lstatSync(a).size);
  return timed(() => run("git", ["index-pack", "-o", join(home, "again.idx"), pack], { cwd: home }));
}

async function measure(scratch, { device, endpoint, restic }, name, what, fill) {
  const [root, other] = [project(scratch, name), project(scratch, `${name}-other`)];
  const owner = device(`${name}-home`, endpoint);
  const [api, beside] = [owner.api(root), owner.api(other)];
  await api.init({ store: `s3://bench/${name}` });
  await owner.cli(root, "save");
  await beside.save();
  await api.sync();
  await restic(`${endpoint}/bench/${name}-restic`, "init");

  // Made elsewhere and moved in, so that no automatic capture gets a head start.
  const [staged, data] = [join(scratch, `${name}-data`), join(root, "data")];
  fill(staged);
  execFileSync("sync");
  const theirs = await timed(() => restic(`${endpoint}/bench/${name}-restic`, "backup", staged));
  execFileSync("mv", [staged, data]);
  let [saving, syncing] = [0, 0];
  const waits = await answersDuring(beside, async () => {
    saving = await timed(() => api.save());
    syncing = await timed(() => api.sync());
  });
  const [ours, peak] = [saving + syncing, memoryOf((await api.ping()).pid, "VmHWM")];

  const [clone, reader] = [project(scratch, `${name}-clone`), device(`${name}-reader`, endpoint)];
  await reader.api().join({ code: (await api.invite()).code });
  const { session } = await api.status();
  await owner.stop();
  const restored = join(scratch, `${name}-restored`);
  execFileSync("sync");
  const restoring = await timed(() =>
    restic(`${endpoint}/bench/${name}-restic`, "restore", `latest:${staged}`, "--target", restored),
  );
  await assert.doesNotReject(run("diff", ["-rq", data, restored]));
  rmSync(restored, { recursive: true });
  execFileSync("sync");
  const opening = await timed(() => reader.api(clone).open({ session }));
  const readerPeak = memoryOf((await reader.api().ping()).pid, "VmHWM");
  await reader.stop();
  await assert.doesNotReject(run("diff", ["-rq", data, join(clone, "data")]));
  const indexing = await indexAlone(reader.env.WAYMARK_HOME);
  for (const folder of [root, clone, owner.env.WAYMARK_HOME, reader.env.WAYMARK_HOME])
    rmSync(folder, { recursive: true });

  const slow = waits[Math.floor(waits.length * 0.99)];
  return [
    {
      name: `${TOTAL / 2 ** 30} GiB of new ${what}, saved and synced`,
      measured: `${ms(ours)} (the save ${ms(saving)}); restic ${ms(theirs)}: ${times(theirs / ours)}`,
      target: "no slower",
      met: ours <= theirs,
    },
    {
      name: "The same, opened on another device",
      measured: `${ms(opening)}; restic's restore ${ms(restoring)}: ${times(restoring / opening)}. \`git index-pack\` alone: ${ms(indexing)}`,
      target: "no slower",
      met: opening <= restoring,
    },
    {
      name: "The daemon's peak memory meanwhile",
      measured: `${peak} MB; the other device's ${readerPeak} MB`,
      target: "under 400 MB",
      met: Math.max(peak, readerPeak) < 400,
    },
    {
      name: "`status` of another workspace during the save and the sync",
      measured: `median ${ms(median(waits))}, 99% within ${ms(slow)}, longest ${ms(waits.at(-1))}`,
      target: "99% within 250 ms",
      met: slow <= 250,
    },
  ];
}

export default ({ linux, scratch }) =>
  withRig(scratch, async (rig) => [
    ...(await measure(scratch, rig, "media", "files that do not compress", media)),
    ...(await measure(scratch, rig, "source", "source files", (folder) => source(folder, linux))),
  ]);
