import { expect, test } from "vitest";
import { chatIn } from "../setup/machines.ts";
import { commit, git, read, tree, write } from "../support/world.ts";
import { FILES, person, text } from "./rig.ts";

const pathsIn = ({ files }) => files.map(({ path }) => path);

test.for(["--rebase", "--no-rebase"])(
  "what `git pull %s` brings is the base's, and is not published again after its revert",
  async (how) => {
    const { repo, api, save, changed, advance, pull, upstream } = await person();
    const first = await save({ "a.txt": text("a", { 1: "mine" }) });
    commit(repo);
    const pulled = advance({ "theirs.txt": "broken\n", "a.txt": text("a", { 9: "theirs" }) });
    pull(how);
    expect(await changed()).toEqual([]);
    expect(await api.status({})).toMatchObject({ anchor: pulled, behindBase: false, update: null });
    const second = await save({ "b.txt": "mine" });
    expect(pathsIn(await api.show({ ref: second }))).toEqual(["b.txt"]);
    expect(pathsIn(await api.show({ ref: first }))).toEqual(["a.txt"]);
    expect(pathsIn(await api.diff({ from: "base" }))).toEqual(["a.txt", "b.txt"]);
    expect((await api.log({})).map(({ pending }) => pending)).toEqual([false, false]);
    const { ranges } = await api.blame({ path: "a.txt" });
    expect(ranges.filter(({ by }) => by !== "base")).toMatchObject([{ lines: ["mine"], checkpoint: first }]);

    advance({ "theirs.txt": null }, "revert");
    expect(await api.update({})).toMatchObject({ state: "done" });
    await api.publish({ merge: true });
    git(upstream, "pull", "-q");
    expect(tree(upstream)).toEqual({ "a.txt": text("a", { 1: "mine", 9: "theirs" }), "b.txt": "mine" });
  },
);

test("going back takes back pushed work of the session's own and keeps a colleague's, and --as-saved gives the exact bytes", async () => {
  const { repo, api, save, advance, pull, upstream, device } = await person();
  const first = await save({ "a.txt": text("a", { 1: "one" }) });
  await save({ "a.txt": text("a", { 1: "one", 4: "two" }), "mine.txt": "two" });
  commit(repo);
  git(repo, "push", "-q");
  git(upstream, "pull", "-q");
  advance({ "a.txt": text("a", { 1: "one", 4: "two", 9: "theirs" }), "theirs.txt": "new" });
  pull();
  const [before, head] = [tree(repo), git(repo, "rev-parse", "HEAD")];

  expect(await device.text(repo, "restore", first)).toMatch(/git has brought in since then stay, in a.txt, theirs.txt/);
  expect(tree(repo)).toEqual({ ...FILES, "a.txt": text("a", { 1: "one", 9: "theirs" }), "theirs.txt": "new" });
  expect((await api.status({})).changes).toEqual([]);
  await api.restore({ ref: "base" });
  expect(tree(repo)).toEqual({ ...FILES, "a.txt": text("a", { 9: "theirs" }), "theirs.txt": "new" });
  await device.json(repo, "restore", first, "--as-saved");
  expect(tree(repo)).toEqual({ ...FILES, "a.txt": text("a", { 1: "one" }) });
  for (let step = 0; step < 3; step++) await api.undo({});
  expect([tree(repo), git(repo, "rev-parse", "HEAD"), git(repo, "status", "--porcelain")]).toEqual([before, head, ""]);
});

test("going back stops before writing where a colleague has changed the same lines, and update does not ask again", async () => {
  const { repo, api, save, advance, device, changed } = await person();
  const draft = await save({ "a.txt": text("a", { 1: "draft" }) });
  await save({ "a.txt": text("a", { 1: "final", 9: "mine too" }) });
  commit(repo);
  advance({ "a.txt": text("a", { 1: "theirs" }) });
  expect(() => git(repo, "pull", "-q", "--no-rebase")).toThrow();
  const settled = text("a", { 1: "settled", 9: "mine too" });
  commit(repo, { "a.txt": settled });

  expect(await device.fails(repo, "restore", draft)).toMatchObject({
    status: 3,
    message: expect.stringMatching(/a\.txt/),
    hint: expect.stringMatching(/--as-saved/),
  });
  expect(read(repo, "a.txt")).toBe(settled);
  advance({ "b.txt": "later" });
  expect(await api.update({})).toMatchObject({ state: "done", pending: 0 });
  expect(tree(repo)).toEqual({ "a.txt": settled, "b.txt": "later" });
  expect(await changed()).toEqual(["a.txt"]);
  await expect(api.restore({ ref: draft })).rejects.toMatchObject({ code: "conflicts" });
  await api.restore({ ref: draft, asSaved: true });
  expect(read(repo, "a.txt")).toBe(text("a", { 1: "draft" }));
});

test("update asks once about a line of autosaves, and they stay restorable", async () => {
  const { repo, api, advance, device } = await person();
  write(device.home, { "config.toml": '[agents]\nautosave = "turn"\n' });
  const turns = [];
  for (let turn = 0; turn < 5; turn++) {
    write(repo, { "a.txt": text("a", { 1: `turn ${turn}`, 9: "kept" }), [`${turn}.txt`]: "new" });
    turns.push((await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) })).checkpoint);
  }
  advance({ "a.txt": text("a", { 1: "theirs" }) });
  expect(await api.update({})).toMatchObject({ state: "conflicts", stoppedAt: { checkpoint: turns[4] } });
  await device.json(repo, "resolve", "a.txt", "--take", "yours");
  expect(await api.update({ continue: true })).toMatchObject({ state: "done" });
  expect(read(repo, "a.txt")).toBe(text("a", { 1: "turn 4", 9: "kept" }));
  expect(Buffer.from((await api.file({ ref: turns[1], path: "a.txt" })).base64, "base64").toString()).toContain(
    "turn 1",
  );
  await expect(api.restore({ ref: turns[1] })).rejects.toMatchObject({ code: "conflicts" });
  await api.restore({ ref: turns[1], asSaved: true });
  expect(tree(repo)).toEqual({
    ...FILES,
    "a.txt": text("a", { 1: "turn 1", 9: "kept" }),
    "0.txt": "new",
    "1.txt": "new",
  });
});

test("a colleague's commit on the session's branch is kept through a restore, a rebase and an update, and is not published", async () => {
  const { repo, api, save, changed, addTo, advance, pull } = await person();
  git(repo, "switch", "-qc", "feature");
  const first = await save({ "mine.txt": text("mine") });
  commit(repo, {}, "mine");
  git(repo, "push", "-qu", "origin", "feature");
  addTo("feature", { "mine.txt": text("mine", { 9: "theirs" }), "theirs.txt": "new" });
  git(repo, "pull", "-q");
  expect(await changed()).toEqual([]);
  await save({ "mine.txt": text("mine", { 1: "more", 9: "theirs" }) });
  commit(repo, {}, "more");

  advance({ "b.txt": "moved" });
  pull();
  expect(await changed()).toEqual([]);
  await api.restore({ ref: first });
  expect(tree(repo)).toEqual({
    ...FILES,
    "b.txt": "moved",
    "mine.txt": text("mine", { 9: "theirs" }),
    "theirs.txt": "new",
  });
  await api.undo({});

  advance({ "b.txt": "moved again" });
  expect(await api.update({})).toMatchObject({ state: "done" });
  expect(tree(repo)).toEqual({
    ...FILES,
    "b.txt": "moved again",
    "mine.txt": text("mine", { 1: "more", 9: "theirs" }),
    "theirs.txt": "new",
  });
  expect(await changed()).toEqual([]);
  const { commit: published } = await api.publish({});
  expect(git(repo, "diff", "--name-only", `${published}^`, published)).toBe("mine.txt");
  expect(git(repo, "show", `${published}:mine.txt`)).toBe(text("mine", { 1: "more" }).trimEnd());
});

test("a turn from before a pull and before the first save is taken back without the pull", async () => {
  const { repo, api, save, advance, pull } = await person();
  write(repo, { "mine.txt": "1" });
  const { capture } = await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  advance({ "theirs.txt": "new" });
  pull();
  await save({ "mine.txt": "2" });
  await api.restore({ ref: capture });
  expect(tree(repo)).toEqual({ ...FILES, "mine.txt": "1", "theirs.txt": "new" });
});

test("rewinding one conversation keeps another's work and what a pull brought meanwhile", async () => {
  const { repo, api, save, advance, pull, device } = await person();
  await save();
  const [one, two] = [chatIn(device, api, repo), chatIn(device, api, repo)];
  await one.turn("first", { "a.txt": text("a", { 1: "one" }) });
  advance({ "a.txt": text("a", { 9: "theirs" }), "theirs.txt": "new" });
  pull();
  await two.turn("second", { "two.txt": "2" });
  const [{ id }] = await api.conversations({});
  await api.rewind({ conversation: id });
  expect(tree(repo)).toEqual({ ...FILES, "a.txt": text("a", { 9: "theirs" }), "theirs.txt": "new", "two.txt": "2" });
});

test("a colleague's commit at the branch's tip stays theirs, also in a squash, and a side branch of one's own is published", async () => {
  const { here, repo, api, save, addTo, squash, pull, device } = await person();
  git(repo, "switch", "-qc", "feature");
  const first = await save({ "mine.txt": "1" });
  await save({ "mine.txt": "2" });
  commit(repo, {}, "mine");
  git(repo, "push", "-qu", "origin", "feature");
  addTo("feature", { "theirs.txt": "new" });
  git(repo, "pull", "-q");
  await save();
  git(repo, "switch", "-qc", "side");
  commit(repo, { "side.txt": "mine too" }, "side");
  git(repo, "switch", "-q", "feature");
  git(repo, "merge", "-q", "side");
  expect((await api.save({})).changes).toMatchObject([{ path: "side.txt" }]);
  const { commit: made } = await api.branch({ name: "made" });
  expect(git(repo, "diff", "--name-only", `${made}^`, made)).toBe("mine.txt\nside.txt");
  const { session } = await api.status({});
  await (await device.api(here.root)).open({ session, directory: "fresh" });
  expect(tree(here.path("fresh"))).toEqual(tree(repo));

  git(repo, "push", "-q");
  squash("feature");
  pull("--no-rebase");
  await api.restore({ ref: first });
  expect(tree(repo)).toEqual({ ...FILES, "mine.txt": "1", "theirs.txt": "new" });
});

test("a proposal that is accepted after a pull becomes the position", async () => {
  const { repo, api, save, changed, advance, pull } = await person();
  await save();
  write(repo, { "mine.txt": "1" });
  const { id } = await api.propose({ title: "mine" });
  advance({ "theirs.txt": "new" });
  pull();
  const accepted = await api.acceptProposal({ id });
  expect([(await api.status({})).checkpoint, await changed()]).toEqual([accepted.id, []]);
});

test("amending the commit that a session began on loses none of it", async () => {
  const { repo, api, save } = await person();
  commit(repo, { "early.txt": "before the session" });
  const first = await save({ "mine.txt": "1" });
  git(repo, "add", "-A");
  git(repo, "commit", "-q", "--amend", "--no-edit");
  write(repo, { "mine.txt": "2" });
  await api.restore({ ref: first });
  expect(tree(repo)).toEqual({ ...FILES, "early.txt": "before the session", "mine.txt": "1" });
});

test("lines from before and after a pull can be merged and compared", async () => {
  const { repo, api, save, advance, pull } = await person();
  const one = await save({ "one.txt": "1" });
  await api.restore({ ref: "base" });
  advance({ "theirs.txt": "new" });
  pull();
  const two = await save({ "two.txt": "2" });
  expect(pathsIn(await api.diff({ from: one, to: two }))).toEqual(["one.txt", "two.txt"]);
  expect((await api.compare({})).attempts.map(pathsIn)).toEqual([["one.txt"], ["two.txt"]]);
  await api.merge({ ref: one });
  expect(tree(repo)).toEqual({ ...FILES, "one.txt": "1", "two.txt": "2", "theirs.txt": "new" });
});
