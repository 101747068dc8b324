import { appendFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Transcript } from "../conversation/transcript.ts";
import { withJj } from "./jj.ts";
import { cloneOf, git, INSTALLED, median, ms, race, run, shadowGit, timed, times, withRig } from "./rig.ts";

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

const versus = (name, ours, theirs, factor, peer = "shadow git") => ({
  name,
  measured: `${ms(ours)}; ${peer} ${ms(theirs)}: ${times(theirs / ours)}`,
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

/**
 * What an agent waits for each hook with autosave on, by the command in Claude Code's settings and by the client that
 * a plugin loads. A turn has one edit, and four new lines in the transcript.
 */
async function overheads(root, device) {
  const chat = new Transcript(device.env.HOME, root);
  const payload = JSON.stringify({
    cwd: root,
    transcript_path: chat.path,
    prompt: "Go on",
    last_assistant_message: "Done.",
  });
  const [api, options] = [device.api(root), { cwd: root, env: device.env }];
  const config = join(device.env.WAYMARK_HOME, "config.toml");
  writeFileSync(config, '[agents]\nautosave = "turn"\n');
  await api.installAgents({ agents: ["claude"] });
  const { hooks } = JSON.parse(readFileSync(join(device.env.HOME, ".claude/settings.json"), "utf8"));
  const command = (name) => () => {
    const running = run("/bin/sh", ["-c", hooks[name][0].hooks[0].command], options);
    running.child.stdin.end(payload);
    return running;
  };
  const { sendHook } = createRequire(`${INSTALLED}/`)("./dist/hook-in-agent.cjs");
  const plugin = (event) => () => sendHook({ agent: "claude", event, payload }, device.env.WAYMARK_HOME);
  // The client sends this process's environment.
  const own = process.env;
  process.env = device.env;
  const contenders = {
    node: () => run(process.execPath, ["-e", "0"], options),
    status: () => device.cli(root, "status"),
    prompt: command("UserPromptSubmit"),
    turn: command("Stop"),
    pluginPrompt: plugin("prompt"),
    pluginTurn: plugin("turn"),
  };
  const taken = await race(ROUNDS, contenders, async (name) => {
    if (name !== "status") await settled(api);
    if (/turn/i.test(name)) chat.turn("Go on", () => edit(root));
  });
  process.env = own;
  writeFileSync(config, "");
  if ((await api.log()).filter(({ autosave }) => autosave).length !== 2 * (ROUNDS + 1))
    throw new Error("the hooks did not save every turn");
  const hookRow = (name, prompt, turn) => ({
    name,
    measured: `${ms(prompt)} before a prompt, ${ms(turn)} after a turn; \`node -e 0\` ${ms(taken.node)}`,
    target: "less than Node's start",
    met: Math.max(prompt, turn) < taken.node,
  });
  return [
    {
      name: "`waymark status`",
      measured: `${ms(taken.status)}; \`node -e 0\` ${ms(taken.node)}`,
      target: "at most 30 ms over Node's start",
      met: taken.status - taken.node <= 30,
    },
    hookRow("What an agent waits for a hook, with autosave on", taken.prompt, taken.turn),
    hookRow("The same in an agent with a plugin", taken.pluginPrompt, taken.pluginTurn),
  ];
}

/** The daemon is not running and has no watcher. The files are in the kernel's cache, which helps git the more. */
async function afterReboot(root, device) {
  const contenders = {
    git: () => run("git", ["status", "--porcelain"], { cwd: root }),
    ours: () => device.cli(root, "status"),
    start: () => device.cli(root, "spaces"),
  };
  const { git: theirs, ours, start } = await race(7, contenders, device.stop);
  return {
    name: "First command after a reboot, Linux tree open",
    measured: `${ms(ours)}; \`git status\` ${ms(theirs)}: ${times(ours / theirs)}. A command that only starts the daemon: ${ms(start)}`,
    target: "at most 2×",
    met: ours <= 2 * theirs,
  };
}

/** One edited line is saved, and then taken back, by Waymark and by its peers. */
async function oneLine({ root, tenth, device, shadow, jj }) {
  const [api, small] = [device.api(root), device.api(tenth)];
  const before = (name) => settled(api).then(() => edit({ tenth, jj: jj.root }[name] ?? root));
  const saves = await race(
    ROUNDS,
    {
      sdk: () => api.save(),
      cli: () => device.cli(root, "save"),
      shadow: shadow.save,
      jj: jj.save,
      tenth: () => small.save(),
    },
    before,
  );
  const [{ id }, tree, commit] = [await api.save(), await shadow.save(), await jj.saved()];
  const restores = await race(
    ROUNDS,
    { cli: () => device.cli(root, "restore", id), shadow: () => shadow.restore(tree), jj: () => jj.restore(commit) },
    before,
  );
  const growth = saves.sdk / saves.tenth;
  return [
    versus("One-line save, Linux tree, through the SDK", saves.sdk, saves.shadow, 25),
    versus("The same from the command line", saves.cli, saves.shadow, 7),
    versus("The same against jj", saves.cli, saves.jj, 5, "jj with watchman"),
    {
      name: "The same through the SDK on a tenth of the tree",
      measured: `${ms(saves.tenth)}; Linux costs ${times(growth)}`,
      target: "at most 1.5×",
      met: growth <= 1.5,
    },
    versus("One-file restore, from the command line", restores.cli, restores.shadow, 8),
    versus("The same against jj", restores.cli, restores.jj, 8, "jj with watchman"),
  ];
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

    rows.push(
      ...(await withJj(`${linux}.git`, join(scratch, "jj"), (jj) => oneLine({ root, tenth, device, shadow, jj }))),
    );

    const [{ id }, tree] = [await api.save(), await shadow.save()];
    const restoring = { cli: () => device.cli(root, "restore", id), shadow: () => shadow.restore(tree) };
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
    rows.push(...(await overheads(root, device)), await afterReboot(root, device));
    return [...rows, upload, ...(await smallRepository(scratch, device))];
  });
