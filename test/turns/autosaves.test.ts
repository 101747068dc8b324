import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { prompts, Transcript } from "../conversation/transcript.ts";
import { git, read, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "./agent.ts";

async function autosaving(settings = AUTOSAVE) {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure(settings);
  const agent = await agentIn(ann, repo);
  return { w, ann, repo, agent, api: agent.api };
}

const titles = async (api, input) => (await api.log(input)).map(({ title }) => title);

test("an autosave is titled with one redacted line of its prompt, which becomes no commit message", async () => {
  const { w, repo, agent, api } = await autosaving();
  const token = `ghp_${"a1B2c3D4e5F6".repeat(3)}`;
  await agent.turn(`  use\n\t${token}\u001b\u202e to ${"sign in and ".repeat(20)}`, { "a.txt": "two\n" });
  // An agent that gives its hooks no prompt has it in its transcript.
  agent.chat.turn("my boss is wrong", () => write(repo, { "a.txt": "three\n" }));
  await agent.hook("turn");
  const [first, second] = await api.log();
  expect(first.title).toMatch(/^use \S*REDACTED\S* to sign in and [a-z ]+…$/);
  expect([...first.title].length).toBeLessThanOrEqual(72);
  expect(second).toMatchObject({ title: "my boss is wrong", autosave: true });

  const message = async (name) => git(repo, "log", "-1", "--format=%s", (await api.branch({ name })).commit);
  expect(await message("untitled")).toBe("repo");
  expect(await api.edit({ ref: "@", title: "Count to three" })).toMatchObject({ autosave: false });
  expect(await message("titled")).toBe("Count to three");
  await api.open({ session: (await api.fork({ ref: first.id })).session });
  expect([await titles(api), await message("forked")]).toEqual([[first.title], "repo-fork"]);
  await api.init({ store: w.path("store"), space: "team" });
  const copy = await api.share({ session: "repo", space: "team" });
  expect(await api.log({ session: copy.session })).toMatchObject([
    { title: first.title, autosave: true },
    { title: "Count to three", autosave: false },
  ]);
});

test("a turn that was stopped is saved as its own by the next prompt or the exit, unless it was rewound", async () => {
  const { ann, repo, agent, api } = await autosaving();
  await agent.stopped("first", { "a.txt": "half done\n" });
  await agent.turn("second", { "b.txt": "b\n" });
  await agent.stopped("third", { "c.txt": "c\n" });
  await agent.hook("exit");
  expect(await titles(api)).toEqual(["first", "second", "third"]);
  expect((await api.show({ ref: "@~2" })).files).toMatchObject([{ path: "a.txt" }]);
  expect(await prompts(api, "@~2")).toEqual(["first"]);

  await agent.stopped("fourth", { "c.txt": "bad\n" });
  const { resume } = await api.rewind();
  write(repo, { "mine.txt": "by hand\n" });
  await agent.hook("exit");
  agent.chat = Transcript.resumed(ann.userHome, resume);
  await agent.turn("fifth", { "d.txt": "d\n" });
  const saved = (await api.log()).filter(({ kind }) => kind === "checkpoint").map(({ title }) => title);
  expect([saved.slice(3), read(repo, "c.txt")]).toEqual([["On leaving Claude Code", "fifth"], "c\n"]);
});

test("the daemon saves a stopped turn as soon as the transcript shows the stop", async () => {
  const { repo, agent, api } = await autosaving();
  await agent.stopped("first", { "a.txt": "half done\n" });
  agent.chat.say("user", "[Request interrupted by user]");
  await expect.poll(() => titles(api), { timeout: 30_000 }).toEqual(["first"]);
  write(repo, { "mine.txt": "by hand\n" });
  await agent.stopped("second");
  expect(await titles(api)).toEqual(["first"]);
});

test("captures name their prompt, and a stopped turn can be gone back to", async () => {
  const { repo, agent, api } = await autosaving("");
  await agent.stopped("first", { "a.txt": "half done\n" });
  await agent.turn("second", { "a.txt": "done\n" });
  expect(await titles(api, { all: true })).toEqual([
    "Before a prompt to Claude Code: first",
    "After a stopped turn of Claude Code: first",
    "After a turn of Claude Code: second",
  ]);
  await api.rewind();
  expect(read(repo, "a.txt")).toBe("half done\n");
});

test("log folds a run of autosaves in one lane, and its JSON and --unfold have them all", async () => {
  const { ann, repo, agent, api } = await autosaving();
  for (let n = 1; n <= 12; n++) {
    write(repo, { "mine.txt": `${n}\n` });
    await agent.turn(`turn ${n}`, { "a.txt": `${n}\n` });
  }
  await api.edit({ ref: "@~10", addLabels: ["good"] });
  const rows = async (...args) =>
    (await ann.text(repo, "log", ...args))
      .replace(/\w{8} {2}|( {2}\S+)?, (just now|.* ago).*/g, "")
      .trimEnd()
      .split("\n");
  expect(await rows()).toEqual([
    "@  turn 12",
    "○  turn 11",
    "○  turn 10",
    "○  turn 9",
    "┊  6 more autosaves",
    "○  turn 2  (good)",
    "○  turn 1",
    "◆  base",
  ]);
  const all = await rows("--all");
  expect([all.filter((row) => /[│╯]/.test(row)), all]).toEqual([
    [],
    expect.arrayContaining(["┊  6 more autosaves and 6 captures"]),
  ]);
  expect(await rows("--all", "--unfold")).toHaveLength(25);
  expect(await ann.json(repo, "log", "--all")).toHaveLength(24);
});

test("log folds a long row of captures, and keeps what rewinds set aside in one column", async () => {
  const { ann, repo, agent, api } = await autosaving("");
  for (let n = 1; n <= 10; n++) await agent.turn(`turn ${n}`, { "a.txt": `${n}\n` });
  expect(await ann.text(repo, "log", "--all")).toMatch(/^(◌ .*\n){6}┊ {2}5 more captures, .*\n@ {2}base\n$/);
  for (let n = 1; n <= 3; n++) await api.rewind();
  expect(await ann.text(repo, "log")).toMatch(/^(◌ .*wip.*\n){3}@ {2}base\n$/);
});

test("the agent is told once when autosaves keep failing, and status says why until one works", async () => {
  const { ann, repo, agent, api } = await autosaving();
  await agent.turn("fine", { "a.txt": "two\n" });
  const printed = async (prompt, files) => {
    await agent.stopped(prompt, files);
    return ann.run(repo, "hook", "claude", "turn", { input: agent.payload() });
  };
  ann.configure(`${AUTOSAVE}\n[limits]\nmax-new-files = 1`);
  expect((await agent.turn("once", { "b.txt": "b\n", "c.txt": "c\n" })).notice).toBe(null);
  const { status, stdout, stderr } = await printed("twice");
  expect([status, stderr, JSON.parse(stdout)]).toEqual([
    0,
    "",
    { systemMessage: expect.stringMatching(/^Waymark is not saving your turns: .+ Next step: .+/) },
  ]);
  await ann.stop();
  expect((await printed("thrice")).stdout).toBe("");

  ann.configure(AUTOSAVE);
  expect(await ann.text(repo, "status")).toContain("The last autosave was refused: ");
  expect((await agent.turn("mended")).checkpoint).not.toBe(null);
  expect((await api.status()).hookFailure).toBe(null);
});

test("the agent is told once for each time that the sync keeps failing", async () => {
  const { w, agent, api } = await autosaving();
  const [store, away] = [w.path("store"), w.path("away")];
  await api.init({ store });
  for (const round of ["first", "second"]) {
    expect((await agent.turn(round)).notice).toBe(null);
    await api.sync();
    renameSync(store, away);
    await expect(api.sync()).rejects.toThrow();
    const notices = [];
    for (const prompt of ["one", "two", "three"]) notices.push((await agent.turn(prompt)).notice);
    expect(notices).toEqual([null, expect.stringContaining('Waymark cannot sync "personal"'), null]);
    renameSync(away, store);
    await api.sync();
  }
});

test("the agent is told once when the daemon cannot start", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(ann.home, { format: "99\n" });
  const printed = [];
  for (let n = 0; n < 3; n++)
    printed.push((await ann.run(repo, "hook", "claude", "turn", { input: JSON.stringify({ cwd: repo }) })).stdout);
  expect(printed).toEqual(["", expect.stringContaining('{"systemMessage":"Waymark is not keeping your turns: '), ""]);
});

test('status ends in "Synced" only when no turn and no change is unsaved', async () => {
  const { w, ann, repo, agent, api } = await autosaving("");
  await api.init({ store: w.path("store") });
  await agent.turn("first", { "a.txt": "two\n" });
  await api.save();
  await api.sync();
  const last = async () => (await ann.text(repo, "status")).trimEnd().split("\n").at(-1);
  expect(await last()).toMatch(/^Synced with/);
  await agent.turn("only a question");
  expect(await last()).toMatch(/^The unsaved turns are only on this device/);
  write(repo, { "a.txt": "three\n" });
  expect(await last()).toMatch(/^The unsaved changes and turns are only on this device/);
});

test("an autosave holds the reply that Claude Code writes only after it has run the hook", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure(AUTOSAVE);
  const agent = await agentIn(ann, repo);
  await agent.turn("first", { "a.txt": "1" });
  await agent.hook("prompt", { prompt: "second" });
  agent.chat.say("user", "second");
  const saving = agent.hook("turn", { last_assistant_message: "Two blocks.\nAll done." });
  // The daemon has had the hook once it has answered these, which were sent later.
  for (const text of ["Two blocks.", "All done.\n"]) {
    await agent.api.status();
    agent.chat.say("assistant", [{ type: "text", text }]);
  }
  await saving;
  expect(await agent.api.status()).toMatchObject({ title: "second", unsavedTurns: false });
});
