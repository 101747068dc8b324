import { appendFileSync, cpSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Transcript } from "../conversation/transcript.ts";
import { cloneOf, git, median, ms, race, run, shadowGit, timed, times, withRig } from "./rig.ts";

const FILE = "drivers/net/ethernet/intel/e1000/e1000_main.c";
const ROUNDS = 15;
let edits = 0;
const edit = (root, path = FILE) => appendFileSync(join(root, path), `/* edit ${edits++} */\n`);

/** Every tenth file of the tree, and the one that is edited. */
function tenthOf(root, path) {
  for (const file of [
    FILE,
    ...git(root, "ls-files")
      .split("\n")
      .filter((_, at) => at % 10 === 0),
  ]) {
    mkdirSync(dirname(join(path, file)), { recursive: true });
    cpSync(join(root, file), join(path, file), { verbatimSymlinks: true });
  }
  for (const args of [
    ["init", "-q", "-b", "main"],
    ["add", "-Af"],
    ["commit", "-qm", "A tenth"],
    ["repack", "-adq", "--window=0"],
    ["clone", "-q", "--bare", ".", `${path}.git`],
  ])
    git(path, ...args);
  return cloneOf(`${path}.git`, `${path}-clone`);
}

/** The watcher starts after the first answer, and the upload after each. */
async function settled(api) {
  await api.sync();
  await api.status();
  await delay(200);
}

const versus = (name, ours, theirs, factor) => ({
  name,
  measured: `${ms(ours)}; shadow git ${ms(theirs)}: ${times(theirs / ours)}`,
  target: factor === 1 ? "no slower" : `${factor}× faster`,
  met: theirs / ours >= factor,
});

async function firstSave(root, device) {
  const [saves, statuses] = [[], []];
  for (let round = 0; round < 5; round++) {
    statuses.push(await timed(() => run("git", ["status", "--porcelain"], { cwd: root })));
    const fresh = device(`first-${round}`);
    saves.push(await timed(() => fresh.cli(root, "save")));
    await fresh.stop();
  }
  const [save, status] = [median(saves), median(statuses)];
  const measured = `${ms(save)}; \`git status\` ${ms(status)}: ${times(save / status)}`;
  return {
    name: "First save in a clean Linux clone, daemon not running",
    measured,
    target: "at most 5×",
    met: save <= 5 * status,
  };
}

async function uploaded(root, api, { proxy, restic }) {
  const [bytes, puts] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    proxy.reset();
    edit(root);
    await api.save();
    await api.sync();
    bytes.push(proxy.bytesSent);
    puts.push(proxy.requests.filter(({ method }) => method === "PUT").length);
  }
  const backUp = () => restic(`${proxy.endpoint}/bench/restic`, "backup", "--exclude", ".git", root);
  await restic(`${proxy.endpoint}/bench/restic`, "init");
  await backUp();
  edit(root);
  proxy.reset();
  await backUp();
  const [ours, theirs] = [median(bytes), proxy.bytesSent];
  const measured = `${ours} bytes in ${median(puts)} PUTs; restic ${theirs}: ${times(theirs / ours)}`;
  return {
    name: "Uploaded for a one-line save",
    measured,
    target: "under 8 KB, 20× fewer, at most 4 PUTs",
    met: ours < 8000 && theirs >= 20 * ours && median(puts) <= 4,
  };
}

/** The hook has a turn to capture: one edit, and four new lines in the transcript. */
async function overheads(root, device) {
  const chat = new Transcript(device.env.HOME, root);
  const payload = JSON.stringify({ cwd: root, transcript_path: chat.path });
  const api = device.api(root);
  const contenders = {
    node: () => run(process.execPath, ["-e", "0"], { cwd: root, env: device.env }),
    status: () => device.cli(root, "status"),
    hook() {
      const running = device.cli(root, "hook", "claude", "turn");
      running.child.stdin.end(payload);
      return running;
    },
  };
  const taken = await race(31, contenders, async (name) => {
    if (name !== "hook") return;
    await settled(api);
    chat.turn("Go on", () => edit(root));
  });
  if ((await api.log({ all: true })).filter(({ title }) => title.startsWith("After a turn")).length < 31)
    throw new Error("the hook did not capture every turn");
  return Object.entries({ "`waymark status`": taken.status, "A hook that captures a turn": taken.hook }).map(
    ([name, time]) => ({
      name: `${name}, over \`node -e 0\``,
      measured: `${ms(time - taken.node)} (${ms(time)} against ${ms(taken.node)})`,
      target: "at most 30 ms",
      met: time - taken.node <= 30,
    }),
  );
}

/** Waymark's own repository. Here a scan costs git next to nothing, so there is no target. */
async function smallRepository(scratch, device) {
  const root = await cloneOf(join(import.meta.dirname, "../.."), join(scratch, "small"));
  const [api, shadow] = [device.api(root), shadowGit(root, join(scratch, "small-shadow"))];
  const [{ id }, tree] = [await api.save(), await shadow.save()];
  const before = () => settled(api).then(() => edit(root, "src/domain/errors.ts"));
  const files = git(root, "ls-files").split("\n").length;
  const rows = [];
  for (const [name, contenders] of Object.entries({
    "One-line save": { sdk: () => api.save(), cli: () => device.cli(root, "save"), shadow: shadow.save },
    "One-file restore": {
      sdk: () => api.restore({ ref: id }),
      cli: () => device.cli(root, "restore", id),
      shadow: () => shadow.restore(tree),
    },
  })) {
    const taken = await race(ROUNDS, contenders, before);
    const measured = `SDK ${ms(taken.sdk)}; command line ${ms(taken.cli)}; shadow git ${ms(taken.shadow)}`;
    rows.push({ name: `${name}, a repository of ${files} files`, measured });
  }
  return rows;
}

export default ({ linux, scratch }) =>
  withRig(scratch, async (rig) => {
    const root = await cloneOf(`${linux}.git`, join(scratch, "linux"));
    const tenth = await tenthOf(root, join(scratch, "tenth"));
    const rows = [await firstSave(root, rig.device)];
    const device = rig.device("device");
    const [api, small, shadow] = [device.api(root), device.api(tenth), shadowGit(root, join(scratch, "shadow"))];
    await api.init({ store: "s3://bench/space" });
    await Promise.all([api.save(), small.save()]);
    const settle = () => settled(api);
    await settle();

    const saves = await race(
      ROUNDS,
      { sdk: () => api.save(), cli: () => device.cli(root, "save"), shadow: shadow.save, tenth: () => small.save() },
      (name) => settle().then(() => edit(name === "tenth" ? tenth : root)),
    );
    const growth = saves.sdk / saves.tenth;
    rows.push(
      versus("One-line save, Linux tree, through the SDK", saves.sdk, saves.shadow, 25),
      versus("The same from the command line", saves.cli, saves.shadow, 7),
      {
        name: "The same through the SDK on a tenth of the tree",
        measured: `${ms(saves.tenth)}; Linux costs ${times(growth)}`,
        target: "at most 1.5×",
        met: growth <= 1.5,
      },
    );

    const [{ id }, tree] = [await api.save(), await shadow.save()];
    const restoring = { cli: () => device.cli(root, "restore", id), shadow: () => shadow.restore(tree) };
    const restores = await race(ROUNDS, restoring, () => settle().then(() => edit(root)));
    rows.push(versus("One-file restore, from the command line", restores.cli, restores.shadow, 8));

    const many = git(root, "ls-files", "*.c")
      .split("\n")
      .filter((_, at) => at % 60 === 0)
      .slice(0, 500);
    const editMany = async () => {
      await api.restore({ ref: id });
      await shadow.save();
      await settle();
      for (const path of many) edit(root, path);
    };
    for (const [name, contenders] of Object.entries({
      save: { cli: () => device.cli(root, "save"), shadow: shadow.save },
      restore: restoring,
      diff: { cli: () => device.cli(root, "diff"), shadow: () => shadow.diff(tree) },
    })) {
      const taken = await race(5, contenders, editMany);
      rows.push(versus(`500 changed files: ${name}`, taken.cli, taken.shadow, 1));
    }

    await api.restore({ ref: id });
    const upload = await uploaded(root, api, rig);
    rows.push(...(await overheads(root, device)));
    return [...rows, upload, ...(await smallRepository(scratch, device))];
  });
