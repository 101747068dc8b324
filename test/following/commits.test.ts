import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, tree, world, write } from "../support/world.ts";
import { at, person, shown, text } from "./rig.ts";

async function twoDevices(...init) {
  const here = world();
  const { ann, bob } = await here.pair(undefined, ...init);
  const first = await person(here, ann);
  return { ...first, other: await at(bob, here.clone(first.repo, "second")) };
}

test("a branch arrives with its commits and its uncommitted changes, there and back again", async () => {
  const { here, repo, api, save, session, other, advance, pull } = await twoDevices();
  git(repo, "switch", "-qc", "feature");
  commit(repo, { "one.txt": "1" }, "pushed");
  git(repo, "push", "-qu", "origin", "feature");
  await save();
  commit(repo, { "two.txt": "2" }, "second");
  await save();
  commit(repo, { "three.txt": "3" }, "third");
  await save({ "a.txt": "uncommitted" });
  await api.sync({});
  const id = await session();
  await other.api.open({ session: id });
  expect(shown(other.root)).toEqual(shown(repo));
  expect(git(other.root, "status", "-sb").split("\n")[0]).toBe("## feature...origin/feature [ahead 2]");

  await other.save({ "four.txt": "4" });
  commit(other.root, {}, "fourth");
  // Nothing is new but the commit, and that travels all the same.
  expect(await other.api.save({})).toMatchObject({ created: false });
  await other.api.sync({});
  await api.open({ session: id });
  expect(shown(repo)).toEqual(shown(other.root));
  expect((await api.status({})).changes).toEqual([]);

  advance({ "b.txt": "moved" });
  pull("--no-rebase");
  await save({ "five.txt": "5" });
  await api.sync({});
  await other.api.open({ session: id });
  expect([shown(other.root), tree(other.root)]).toEqual([shown(repo), tree(repo)]);
  await (await other.device.api(here.root)).open({ session: id, directory: "fresh" });
  expect(shown(here.path("fresh"))).toEqual(shown(repo));
  expect(git(here.path("fresh"), "branch", "--format=%(refname:short)")).toBe("feature\nmain");
});

test("with autosave on, a commit of the last turn's work travels with no command", async () => {
  const { repo, api, save, session, other, device } = await twoDevices();
  write(device.home, { "config.toml": '[agents]\nautosave = "turn"\n' });
  git(repo, "switch", "-qc", "feature");
  await save({ "one.txt": "1" });
  const id = await session();
  const head = commit(repo, {}, "by hand");
  await expect
    .poll(async () => (await other.api.open({ session: id }).catch(() => ({}))).head, { interval: 1000 })
    .toBe(head);
  expect(shown(other.root)).toEqual(shown(repo));
  expect(await api.log({})).toHaveLength(1);

  write(other.device.home, { "config.toml": '[agents]\nautosave = "turn"\n' });
  git(other.root, "commit", "-q", "--allow-empty", "-m", "on the other machine");
  await other.api.continue({});
  await other.api.sync({});
  await api.continue({});
  expect(shown(repo)).toEqual(shown(other.root));
});

test("a branch that has diverged is never moved", async () => {
  const { repo, api, save, session, other } = await twoDevices();
  git(repo, "switch", "-qc", "feature");
  const head = commit(repo, { "one.txt": "1" });
  await save();
  await api.sync({});
  git(other.root, "switch", "-qc", "feature");
  const own = commit(other.root, { "own.txt": "only here" });
  expect(await other.device.text(other.root, "open", await session())).toMatch(/your branch feature was left as it is/);
  expect([git(other.root, "rev-parse", "feature"), git(other.root, "rev-parse", "HEAD")]).toEqual([own, head]);
  expect(git(other.root, "branch", "--show-current")).toBe("waymark/feature");
});

test("a team gets no commit that holds a secret unless it is forced, and none moves a teammate's base", async () => {
  const { repo, api, session, other, device } = await twoDevices("--space", "team");
  await api.new({ name: "work", space: "team" });
  commit(repo, { ".env": "PASSWORD=hunter2\n" });
  git(repo, "rm", "-q", ".env");
  const head = commit(repo, { "one.txt": "1" });
  expect(await device.text(repo, "save")).toMatch(/commits stay on this device, because they hold \.env/);
  await api.sync({});
  const main = git(other.root, "rev-parse", "main");
  await other.api.open({ session: await session() });
  expect(() => git(other.root, "cat-file", "-e", head)).toThrow();
  expect(git(other.root, "status", "--porcelain")).toBe("?? one.txt");

  await api.save({ force: true });
  await api.sync({});
  await other.api.open({ session: await session() });
  expect([git(other.root, "rev-parse", "HEAD"), git(other.root, "rev-parse", "main")]).toEqual([head, main]);
});

test("a hook starts no team session on a branch whose commits were never pushed", async () => {
  const { repo, api, device } = await twoDevices("--space", "team");
  write(device.home, { "config.toml": '[agents]\nautosave = "turn"\n' });
  git(repo, "switch", "-qc", "private");
  commit(repo, { "embargoed.txt": "1" });
  git(repo, "switch", "-qc", "shared", "main");
  await api.new({ space: "team" });
  git(repo, "switch", "-q", "private");
  await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  expect(await api.status({})).toMatchObject({ name: "private", space: "personal", checkpoint: expect.any(String) });
});

test("agent settings in a teammate's commits need approval, though they are on a branch of the same name", async () => {
  const { repo, api, save, session, other } = await twoDevices("--space", "team");
  git(repo, "switch", "-qc", "feature");
  await api.new({ space: "team" });
  commit(repo, { ".claude/settings.json": '{"hooks":{"Stop":[{"hooks":[{"type":"command","command":"echo hi"}]}]}}' });
  await save();
  await api.sync({});
  expect(await other.device.text(other.root, "open", await session())).toMatch(/another device wrote agent settings/);
  expect(git(other.root, "branch", "--show-current")).toBe("feature");
  expect((await other.api.agentSettings({ agent: "claude" })).files.map(({ path }) => path)).toEqual([
    ".claude/settings.json",
  ]);
});

test("a squashed or rebased commit, a branch and a pull request find their session, and blame goes from main to the prompt", async () => {
  const { here, repo, upstream, api, save, session, other, advance, squash } = await twoDevices();
  git(repo, "switch", "-qc", "topic");
  await api.new({ name: "greeting" });
  const chat = here.path("chat.jsonl");
  const tools = [{ name: "write", result: "ok", writes: [{ path: "hello.txt", lines: ["hello"] }] }];
  const messages = [
    { role: "user", text: "Add a greeting" },
    { role: "assistant", tools },
  ];
  write(here.root, { "chat.jsonl": messages.map((message) => `${JSON.stringify(message)}\n`).join("") });
  const first = await save({ "hello.txt": "hello\n" }, { conversation: chat });
  const made = commit(repo, {}, "hello");
  await save({ "a.txt": text("a", { 1: "draft" }) });
  commit(repo, {}, "draft");
  const last = await save({ "a.txt": text("a", { 1: "final" }) });
  commit(repo, {}, "final");
  git(repo, "push", "-qu", "origin", "topic");
  const id = await session();

  advance({ "a.txt": text("a", { 3: "nearby" }), "c.txt": "new" });
  git(upstream, "fetch", "-q");
  git(upstream, "switch", "-qc", "rebased");
  git(upstream, "cherry-pick", made);
  git(upstream, "push", "-q", "origin", "rebased:refs/pull/7/head");
  git(upstream, "switch", "-q", "main");
  const squashed = squash("topic");
  advance({ "a.txt": text("a", { 1: "edited since", 3: "nearby" }) });
  git(upstream, "push", "-q", "origin", ":topic");
  expect(await api.update({})).toMatchObject({ state: "done" });
  expect(await api.status({})).toMatchObject({ merged: true, behindBase: false });
  await api.sync({});

  git(other.root, "pull", "-q");
  await other.api.sync({});
  expect(await other.api.sessions({})).toMatchObject([{ id, branch: "topic", merged: true, behindBase: false }]);
  expect((await other.api.blame({ path: "hello.txt" })).ranges).toMatchObject([
    { by: "agent", checkpoint: first, session: { id }, prompt: { text: "Add a greeting" } },
  ]);
  const found = [
    [squashed, last],
    ["topic", last],
    [made.slice(0, 10), first],
    ["https://example.invalid/o/r/pull/7", first],
  ];
  for (const [at, [name, checkpoint]] of found.entries())
    expect(await other.api.open({ session: name, directory: `../found-${at}` }), name).toMatchObject({
      session: id,
      checkpoint,
    });
  await expect(other.api.open({ session: git(other.root, "rev-parse", "HEAD") })).rejects.toMatchObject({
    code: "unknown-session",
  });
  expect(existsSync(join(repo, ".git", "hooks", "post-commit"))).toBe(false);
});
