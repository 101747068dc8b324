import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { inTerminal } from "../support/terminal.ts";
import { git, read, tree, world, write } from "../support/world.ts";
import { chatIn, promptsOf, withClaude } from "./machines.ts";

const AGENT = { claude: 'echo "started in $PWD with $*"; exit 7' };

/** One person's two machines after `setup`, each with a clone. */
async function twoMachines() {
  const w = world();
  const repo = w.repo();
  const [laptop, desktop] = await Promise.all(
    Object.entries({ laptop: repo, desktop: w.clone(repo) }).map(async ([name, root]) => {
      const device = withClaude(w, name, AGENT);
      const api = await device.api(root);
      return { device, api, root, chat: (resumption) => chatIn(device, api, root, resumption) };
    }),
  );
  await Promise.all([laptop.api.setup({ store: w.path("store") }), desktop.api.ping()]);
  await desktop.api.setup({ join: (await laptop.api.invite()).code });
  return { w, laptop, desktop };
}

/** Both machines are at the laptop's first turn. */
async function inStep() {
  const machines = await twoMachines();
  const there = machines.laptop.chat();
  await there.turn("one", { "a.txt": "1\n" });
  await machines.laptop.api.sync();
  return { ...machines, there, here: machines.desktop.chat(await machines.desktop.api.continue()) };
}

test("continue follows the work to and fro, goes where a rewind went, and undoes none", async () => {
  const { laptop, desktop } = await twoMachines();
  const chat = laptop.chat();
  const good = await chat.turn("one", { "a.txt": "1\n" });
  await chat.turn("bad", { "bad.txt": "" });
  await laptop.api.rewind();
  expect(await laptop.api.continue()).toMatchObject({ checkpoint: good, changes: [], from: null });

  write(desktop.root, { "notes.txt": "mine\n" });
  const arrived = await desktop.device.json(desktop.root, "continue", "--", "--model", "opus");
  expect(arrived).toMatchObject({ checkpoint: good, cwd: desktop.root, from: "laptop-device" });
  expect(arrived.command).toEqual(["claude", "--resume", expect.any(String), "--model", "opus"]);
  expect([tree(desktop.root), promptsOf(desktop.device, arrived)]).toEqual([{ "a.txt": "1\n" }, ["one"]]);
  expect((await desktop.api.diff({ from: "base", to: arrived.wip })).patch).toContain("+mine");

  const resumed = desktop.chat(arrived);
  const two = await resumed.turn("two", { "b.txt": "2\n" });
  await desktop.api.sync();
  const back = await laptop.api.continue();
  expect([back.checkpoint, promptsOf(laptop.device, back)]).toEqual([two, ["one", "two"]]);

  // What an agent writes as it exits is no work of this machine's.
  resumed.transcript.append(`${JSON.stringify({ type: "last-prompt", sessionId: resumed.transcript.id })}\n`);
  await laptop.api.rewind({ turns: 2 });
  await laptop.api.sync();
  expect(await desktop.api.continue()).toMatchObject({ checkpoint: null, command: ["claude"] });
  expect(tree(desktop.root)).toEqual({ "a.txt": "one\n" });
});

test("if both machines have saved, continue stops and names the choices, and a choice holds on both", async () => {
  const { laptop, desktop, there, here } = await inStep();
  const [theirs, mine] = [await there.turn("laptop", { "l.txt": "" }), await here.turn("desktop", { "d.txt": "" })];
  await laptop.api.sync();
  const before = tree(desktop.root);
  const { status, message, hint } = await desktop.device.fails(desktop.root, "continue");
  expect([status, tree(desktop.root)]).toEqual([3, before]);
  expect(message).toMatch(new RegExp(`both machines.*laptop-device saved ${theirs.slice(0, 6)}.*${mine.slice(0, 6)}`));
  expect(hint).toMatch(/--take here.*--take other.*--take both/);

  const asked = inTerminal(desktop.device, desktop.root, "continue");
  await asked.shows("Both machines have moved on");
  await asked.answer("Which?", "2\r");
  expect(await asked.ended).toBe(7);
  expect(asked.screen()).toContain(`started in ${desktop.root} with --resume`);
  for (const { api } of [desktop, laptop]) expect((await api.continue()).checkpoint).toBe(theirs);
  expect(tree(desktop.root)).toEqual(tree(laptop.root));
});

test("a rewind to where the other machine went on from is no rival to its work", async () => {
  const { laptop, desktop, there, here } = await inStep();
  const good = await here.turn("desktop", { "d.txt": "" });
  await desktop.api.sync();
  await laptop.api.sync();
  await there.turn("bad", { "bad.txt": "" });
  await laptop.api.rewind();
  for (const { api } of [laptop, desktop, laptop]) expect((await api.continue()).checkpoint).toBe(good);
});

test("a project is known by its history under another address, but not when that names another hosted repository", async () => {
  const { laptop, desktop } = await twoMachines();
  git(laptop.root, "remote", "set-url", "origin", "git@forge.invalid:me/app.git");
  const saved = await laptop.chat().turn("one", { "a.txt": "1\n" });
  await laptop.api.continue();
  git(desktop.root, "remote", "set-url", "origin", "git@forge.invalid:me/from-the-same-template.git");
  await expect(desktop.api.continue()).rejects.toMatchObject({ code: "session-needed" });
  git(desktop.root, "remote", "remove", "origin");
  expect((await desktop.api.continue()).checkpoint).toBe(saved);
});

test("unsaved files and turns count as moving on, and are kept whichever work is taken", async () => {
  const { laptop, desktop, there, here } = await inStep();
  const moveOn = async (file) => {
    await there.turn(file, { [file]: "" });
    await laptop.api.sync();
    return expect(desktop.api.continue()).rejects;
  };
  here.transcript.turn("unsaved");
  await (await moveOn("l1")).toThrow("has unsaved turns");
  expect(promptsOf(desktop.device, await desktop.api.continue({ take: "here" }))).toEqual(["one", "unsaved"]);
  expect(await desktop.api.continue()).toMatchObject({ changes: [], from: null });

  write(desktop.root, { "d.txt": "unsaved\n" });
  await (await moveOn("l2")).toThrow("has unsaved files and turns");
  const { wip } = await desktop.api.continue({ take: "other" });
  expect(tree(desktop.root)).toEqual(tree(laptop.root));
  expect((await desktop.api.diff({ from: "base", to: wip })).patch).toContain("+unsaved");

  write(desktop.root, { "d.txt": "again\n" });
  await moveOn("l3").then((refusal) => refusal.toMatchObject({ code: "both-moved-on" }));
  const merged = await desktop.api.continue({ take: "both" });
  await desktop.api.sync();
  expect((await laptop.api.continue()).checkpoint).toBe(merged.checkpoint);
  expect(Object.keys(tree(laptop.root))).toEqual(["a.txt", "d.txt", "l1", "l2", "l3"]);
});

test("of a project's sessions continue takes the newest, asks once if this machine began another, and works offline", async () => {
  const { w, laptop, desktop } = await twoMachines();
  await desktop.chat().turn("older", { "old.txt": "" });
  await desktop.api.sync();
  await laptop.api.new({ name: "feature" });
  const feature = await laptop.chat().turn("feature", { "f.txt": "" });
  const other = w.repo({ "other.txt": "" }, { name: "other" });
  await chatIn(laptop.device, laptop.api, other).turn("another project", { "o.txt": "" });
  await laptop.api.sync();
  expect(await desktop.api.continue()).toMatchObject({ name: "feature", checkpoint: feature });

  await desktop.api.new({ name: "next" });
  await desktop.chat().turn("next", { "n.txt": "" });
  expect((await desktop.api.continue()).name).toBe("next");
  await laptop.api.save({ title: "more", force: true, handoff: { summary: "more" } });
  await laptop.api.sync();
  await desktop.chat().turn("later", { "n.txt": "2" });
  await expect(desktop.api.continue()).rejects.toMatchObject({ code: "both-moved-on" });
  await desktop.api.continue({ take: "here" });

  renameSync(w.path("store"), w.path("unmounted"));
  const offline = await desktop.device.text(desktop.root, "continue", "--print");
  expect(offline).toMatch(/going by what this device already has.*Continuing next.*\nclaude --resume \S+\n$/s);
});

test("outside a project continue offers a list, and names what is missing with no terminal", async () => {
  const { w, laptop, desktop } = await twoMachines();
  await expect(desktop.api.continue()).rejects.toMatchObject({ code: "session-needed" });
  await laptop.chat().turn("one", { "a.txt": "1\n", ".claude/settings.json": '{"hooks":{}}' });
  await laptop.api.sync();
  const elsewhere = w.dir("elsewhere");
  write(elsewhere, { "unrelated.txt": "" });
  await expect(desktop.api.continue({ cwd: elsewhere })).rejects.toMatchObject({ code: "session-needed" });
  await expect(desktop.api.continue({ agent: "nobody" })).rejects.toMatchObject({ code: "unknown-agent" });

  const picker = inTerminal(desktop.device, elsewhere, "continue");
  await picker.answer("laptop-device", "\r");
  await picker.answer("Go ahead?", "y\r");
  expect(await picker.ended).toBe(7);
  expect(picker.screen()).toContain(`started in ${join(elsewhere, "repo")} `);
  expect(read(elsewhere, "repo/a.txt")).toBe("1\n");
  expect((await desktop.api.continue({ cwd: w.root, session: "repo" })).cwd).toBe(join(elsewhere, "repo"));
});

test("a teammate's work is taken only by name, even under the same user name, and one's own other machine's unasked", async () => {
  const { w, laptop, desktop } = await twoMachines();
  const [bob, bobs] = [withClaude(w, "bob"), w.clone(laptop.root, "bobs")];
  write(bob.userHome, { ".gitconfig": "[user]\nname = desktop-user\n" });
  const teammate = await bob.api(bobs);
  await teammate.init({ store: w.path("team"), space: "team" });
  await teammate.setup({ space: "team" });
  // The team knows the two machines as two people. Their personal space shows that they are one.
  for (const { api } of [laptop, desktop])
    await api.setup({ join: (await teammate.invite({ space: "team" })).code, space: "team" });
  await teammate.new({ name: "theirs", space: "team" });
  const theirs = await chatIn(bob, teammate, bobs).turn("bob", { "b.txt": "" });
  await teammate.sync();
  await expect(desktop.api.continue()).rejects.toMatchObject({ message: expect.stringContaining('"theirs"') });
  expect(git(desktop.root, "status", "--short")).toBe("");

  await laptop.api.new({ name: "mine", space: "team" });
  const mine = await laptop.chat().turn("laptop", { "l.txt": "" });
  await laptop.api.sync();
  await chatIn(bob, teammate, bobs, await teammate.continue({ session: "mine" })).turn("on top", { "t.txt": "" });
  await teammate.sync();
  const warnings = [];
  const arrived = await desktop.api.continue({}, { onWarning: (text) => warnings.push(text) });
  expect([arrived.checkpoint, promptsOf(desktop.device, arrived)]).toEqual([mine, ["laptop"]]);
  expect(warnings.join()).toContain("desktop-user has saved later work");
  expect((await desktop.api.continue({ session: "theirs" })).checkpoint).toBe(theirs);
  expect((await desktop.api.recentWork()).map(({ name, own }) => [name, own])).toEqual([
    ["mine", true],
    ["theirs", false],
  ]);
});
