import { cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { commit, git, read, tree, write } from "../support/world.ts";
import { change, opened, solo, text } from "./rig.ts";

const files = { a: text("a"), b: text("b"), c: text("c") };

test("a clean update carries every line, the unsaved edits, the WIP captures and HEAD along", async () => {
  const { ann, repo, api, save, advance } = await solo(files);
  const first = await save({ a: text("a", { 1: "first" }) }, "first");
  const side = await save({ side: "side\n" }, "side");
  change(repo, { b: text("b", { 1: "walked away" }) });
  const { wip } = await api.restore({ ref: first });
  const second = await save({ a: text("a", { 1: "second" }) }, "second");
  change(repo, { c: text("c", { 1: "staged" }) });
  git(repo, "add", "c");
  change(repo, { c: text("c", { 1: "unsaved" }) });
  const tip = advance({ a: null, renamed: text("a", { 9: "base" }), b: text("b", { 9: "base" }) });

  const refs = git(repo, "for-each-ref");
  await expect.poll(async () => (await api.status()).behindBase, { interval: 500 }).toBe(true);
  expect(git(repo, "for-each-ref")).toBe(refs);
  expect(await ann.text(repo, "status")).toContain("behind main");

  const stop = new AbortController();
  const events = await api.events({ signal: stop.signal });
  expect(await ann.json(repo, "update")).toMatchObject({ anchor: tip, done: 3, pending: 0, conflicts: [] });
  const states = [];
  for await (const event of events) {
    if (event.type === "update" && event.checkpoint === second) states.push(event.state);
    if (states.length === 3) break;
  }
  stop.abort();
  expect(states).toEqual(["pending", "processing", "done"]);

  const base = { b: text("b", { 9: "base" }), c: files.c };
  expect(tree(repo)).toEqual({
    ...base,
    renamed: text("a", { 1: "second", 9: "base" }),
    c: text("c", { 1: "unsaved" }),
  });
  expect(git(repo, "rev-parse", "HEAD", "origin/main")).toBe(`${tip}\n${tip}`);
  expect(git(repo, "status", "--porcelain")).toBe("MM c\n M renamed");
  expect(await api.status()).toMatchObject({
    checkpoint: second,
    anchor: tip,
    behindBase: false,
    update: null,
    changes: [{ path: "c" }],
  });
  expect((await api.log()).map(({ id, pending }) => [id, pending]).sort()).toEqual(
    [first, side, second, wip].sort().map((id) => [id, false]),
  );

  await expect(api.undo()).rejects.toMatchObject({ code: "nothing-to-undo" });
  await api.restore({ ref: wip });
  const renamed = text("a", { 1: "first", 9: "base" });
  expect(tree(repo)).toEqual({ ...base, renamed, side: "side\n", b: text("b", { 1: "walked away", 9: "base" }) });
  expect(await ann.text(repo, "update")).toContain("Already up to date");
});

test("unsaved edits, captures and staged versions that conflict with the base are all kept", async () => {
  const { ann, repo, api, save, advance } = await solo(files);
  const first = await save({ new: "new\n" });
  change(repo, { b: text("b", { 1: "walked away" }) });
  const { wip } = await api.restore({ ref: first });
  change(repo, { c: text("c", { 1: "staged" }) });
  git(repo, "add", "c");
  change(repo, { c: files.c, a: text("a", { 1: "unsaved" }) });
  const before = tree(repo);
  const theirs = { a: text("a", { 1: "base" }), b: text("b", { 1: "base" }), c: text("c", { 1: "base" }) };
  advance(theirs);

  const stopped = await ann.run(repo, "update");
  expect([stopped.status, tree(repo)]).toEqual([3, before]);
  expect(stopped.stdout).toMatch(/your unsaved changes[\s\S]*both edited +a/);
  await api.resolve({ path: "a", take: "theirs" });
  const result = await api.update({ continue: true });
  expect(result).toMatchObject({ state: "done", head: { moved: true }, capturesLeft: [wip] });
  expect(tree(repo)).toEqual({ ...theirs, new: "new\n" });

  await api.restore({ ref: result.wip });
  expect(tree(repo)).toEqual(before);
  await api.restore({ ref: (await api.log()).find(({ title }) => title.startsWith("Staged")).id });
  expect(read(repo, "c")).toBe(text("c", { 1: "staged" }));
  await api.restore({ ref: wip });
  expect((await api.update()).conflicts).toEqual([{ path: "b", kind: "both-edited" }]);
  await api.resolve({ path: "b", take: "yours" });
  await api.update({ continue: true });
  expect(tree(repo)).toEqual({ ...theirs, new: "new\n", b: text("b", { 1: "walked away" }) });
});

test("commits that were never pushed stay in the work, and those that a force-push removed do not", async () => {
  const { here, repo, upstream, api, save, advance } = await solo(files);
  advance({ secret: "pushed by mistake\n" });
  git(repo, "pull", "-q", "origin", "main");
  const unpushed = commit(repo, { local: "never pushed\n" });
  await save({ a: text("a", { 1: "work" }) });
  expect(await api.checkBase()).toMatchObject({ behind: false });
  expect(await api.update()).toMatchObject({ anchor: unpushed, moved: false });

  git(upstream, "reset", "-q", "--hard", "HEAD~");
  const tip = advance({ b: "rewritten\n" });
  const result = await api.update();
  expect(result).toMatchObject({ anchor: tip, state: "done", head: { moved: false } });
  expect(tree(repo)).toEqual({ a: text("a", { 1: "work" }), b: "rewritten\n", c: files.c, local: "never pushed\n" });
  expect(git(repo, "rev-parse", "HEAD")).toBe(unpushed);

  rmSync(here.path("repo.git"), { recursive: true });
  await expect(api.update()).rejects.toMatchObject({ code: "remote-unreachable" });
});

test("with no remote the local branch is the base, and work that it has taken in does not conflict", async () => {
  const { here, ann } = await solo(files);
  const repo = here.repo(files, { name: "alone", remote: false });
  const { api, save } = await opened(ann, repo);
  await save({ a: text("a", { 1: "draft" }) });
  await save({ a: text("a", { 1: "final" }) });
  const tip = commit(repo);
  expect((await api.status()).behindBase).toBe(true);
  expect(await api.update()).toMatchObject({ anchor: tip, state: "done", done: 2, head: null });
  expect([git(repo, "status", "--porcelain"), (await api.status()).changes]).toEqual(["", []]);
});

test("a copied directory finds its anchor, keeps every file, and can then be updated", async () => {
  const { here, ann, repo, upstream, advance } = await solo(files);
  const copied = advance({ a: "two\n", d: "two\n" }, "the one");
  const copy = here.dir("copy");
  cpSync(upstream, copy, { recursive: true, filter: (path) => !path.endsWith(".git") });
  const tip = advance({ b: "three\n", e: "three\n" });
  const { api, save } = await opened(ann, copy);
  const first = await save({ mine: "1\n" });
  write(copy, { mine: "2\n" });
  const before = tree(copy);
  expect((await ann.fails(copy, "update")).hint).toContain("waymark anchor");
  expect((await ann.fails(copy, "anchor")).hint).toContain("--repository");

  const candidates = await ann.json(copy, "anchor", "--repository", repo);
  expect(candidates.map(({ changed }) => changed)).toEqual([1, 3, 3]);
  expect(candidates[0]).toMatchObject({ commit: copied, subject: "the one" });
  expect(await ann.json(copy, "anchor", copied.slice(0, 8), "--repository", repo)).toEqual({
    anchor: copied,
    base: "main",
    changed: 1,
  });
  expect(tree(copy)).toEqual(before);
  expect(await api.status()).toMatchObject({
    anchor: copied,
    base: "main",
    checkpoint: first,
    changes: [{ path: "mine" }],
  });
  expect((await api.show({ ref: first })).files.map(({ path }) => path)).toEqual(["mine"]);

  git(copy, "init", "-q", "-b", "main");
  git(copy, "remote", "add", "origin", `${repo}.git`);
  git(copy, "fetch", "-q");
  git(copy, "reset", "-q", copied);
  expect(await api.update()).toMatchObject({ anchor: tip, state: "done" });
  expect(tree(copy)).toEqual({ ...before, b: "three\n", e: "three\n" });
});
