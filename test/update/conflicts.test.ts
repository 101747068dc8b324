import { expect, test } from "vitest";
import { git, read, tree, write } from "../support/world.ts";
import { solo, text } from "./rig.ts";

const names = (list) => list.map(({ name }) => name);

test("each kind of conflict is listed, and is settled by a side, a suggestion or a text", async () => {
  const kinds = ["edited", "deleted", "renamed", "twice", "faint"];
  const base = {
    ...Object.fromEntries(kinds.map((name) => [name, text(name)])),
    "logo.png": "0\0",
    "dir/old": text("old"),
  };
  const { here, ann, repo, api, save, advance } = await solo(base);
  const rewritten = Object.fromEntries([5, 6, 7, 8, 9, 10, 11].map((n) => [n, `quite new ${n}`]));
  const id = await save({
    ...Object.fromEntries(["edited", "deleted", "renamed", "faint"].map((name) => [name, text(name, { 1: "mine" })])),
    ...{ twice: null, mine: text("twice"), added: "mine\n", clash: "file\n", "logo.png": "1\0", "dir/new": "new\n" },
  });
  const before = tree(repo);
  advance({
    ...{ edited: text("edited", { 1: "base" }), deleted: null, added: "base\n", "clash/x": "x\n", "logo.png": "2\0" },
    ...{ renamed: null, renamed2: text("renamed", { 1: "base", 9: "base" }), twice: null, theirs: text("twice") },
    ...{ faint: null, faint2: text("faint", rewritten), dir: null, "moved/old": text("old") },
  });

  const stopped = await ann.run(repo, "--json", "update");
  expect([stopped.status, tree(repo)]).toEqual([3, before]);
  const result = JSON.parse(stopped.stdout);
  expect(result).toMatchObject({ done: 0, pending: 1, stoppedAt: { checkpoint: id } });
  expect(Object.fromEntries(result.conflicts.map(({ path, kind }) => [path, kind]))).toEqual({
    added: "both-added",
    clash: "file-against-directory",
    deleted: "edited-and-deleted",
    edited: "both-edited",
    faint: "edited-and-deleted",
    "logo.png": "binary",
    "moved/new": "directory-renamed",
    renamed2: "renamed-and-edited",
    twice: "renamed-twice",
  });
  expect((await api.updateState({ path: "edited" })).files).toMatchObject([
    {
      base: { text: base.edited },
      yours: { text: before.edited },
      theirs: { text: text("edited", { 1: "base" }) },
      merged: text("edited", { 1: "<<<<<<< theirs\nbase\n=======\nmine\n>>>>>>> yours" }),
      regions: [{ number: 1, line: 2, base: "edited line 1\n", yours: "mine\n", theirs: "base\n", suggestion: null }],
    },
  ]);
  expect(await ann.text(repo, "resolve", "edited")).toMatch(/theirs +base\n +yours +mine\n[\s\S]*prefer-yours/);

  await expect(api.resolve({ path: "edited", take: "merged" })).rejects.toMatchObject({ code: "conflicts" });
  await expect(api.resolve({ path: "logo.png", take: "merged" })).rejects.toMatchObject({ code: "usage" });
  await expect(api.resolve({ path: "nowhere", take: "yours" })).rejects.toMatchObject({ code: "unknown-path" });
  write(here.root, { editor: '#!/bin/sh\nprintf "by hand\\r\\n" > "$1"\n' }, 0o755);
  ann.env.EDITOR = here.path("editor");
  await ann.json(repo, "resolve", "edited", "--edit");
  await ann.json(`${repo}/dir`, "resolve", "../deleted", "--take", "theirs");
  await api.resolve({ path: "added", take: "yours" });
  await api.resolve({ path: "twice", take: "yours" });
  await api.resolve({ path: "renamed", suggestion: "move-edit-to-renamed-file" });
  await api.resolve({ path: "faint", suggestion: "move-edit-to-renamed-file" });
  await api.resolve({ path: "logo.png", suggestion: "keep-both-files" });
  await api.resolve({ path: "moved/new", take: "yours" });
  await api.resolve({ path: "clash", skip: true });
  expect(await api.update({ continue: true })).toMatchObject({ state: "conflicts", conflicts: [{ path: "clash" }] });

  await api.resolve({ path: "clash", take: "merged" });
  await ann.kill();
  expect(await ann.json(repo, "update", "--continue")).toMatchObject({ done: 1, pending: 0, conflicts: [] });
  expect(tree(repo)).toEqual({
    ...{ edited: "by hand\n", added: "mine\n", mine: text("twice"), "clash/x": "x\n", "clash~yours": "file\n" },
    ...{ renamed2: text("renamed", { 1: "mine", 9: "base" }), faint2: text("faint", { 1: "mine", ...rewritten }) },
    ...{ "logo.png": "2\0", "logo.yours.png": "1\0", "dir/new": "new\n", "moved/old": text("old") },
  });
});

test("regions are accepted one by one, and no decision is asked again of a descendant or a sibling", async () => {
  const { ann, repo, api, save, advance } = await solo({ a: text("a"), gone: text("gone") });
  const mine = { 1: "mine", 6: "clash", 11: "a line 11\nmy addition" };
  await save({ a: text("a", mine), gone: text("gone", { 1: "1" }) });
  const child = await save({ a: text("a", { ...mine, 6: "clash again" }), gone: text("gone", { 1: "2" }) });
  await api.restore({ ref: "base" });
  await save({ a: text("a", { ...mine, 4: "sibling" }) });
  advance({ a: text("a", { 2: "adjacent", 6: "base", 11: "a line 11\ntheir addition" }), gone: null });

  await api.update();
  const [{ regions }] = (await api.updateState()).files;
  expect(regions.map(({ suggestion }) => suggestion && [suggestion.name, suggestion.confident])).toEqual([
    ["combine-edits", true],
    null,
    ["keep-both-additions", true],
  ]);
  expect((await ann.json(repo, "resolve", "a", "--accept", "1")).files[0]).toMatchObject({ state: "open" });
  await api.resolve({ path: "a", region: 2, take: "theirs" });
  await api.resolve({ path: "gone", suggestion: "delete-file" });
  expect((await api.resolve({ path: "a", take: "merged" })).conflicts).toEqual([]);

  expect(await ann.text(repo, "update", "--continue")).toMatch(/edits a, gone again[\s\S]*3 checkpoints replayed/);
  const settled = { 1: "mine", 2: "adjacent", 6: "base", 11: "a line 11\ntheir addition\nmy addition" };
  expect(tree(repo)).toEqual({ a: text("a", { ...settled, 4: "sibling" }) });
  await api.restore({ ref: child });
  expect(tree(repo)).toEqual({ a: text("a", settled) });
});

test("suggest-only shows every merged file, and off suggests nothing", async () => {
  const { ann, repo, api, save, advance } = await solo({ a: text("a"), b: text("b"), c: "0\r\n" });
  ann.configure('[conflicts]\nautomation = "suggest-only"');
  await save({ a: text("a", { 1: "mine" }), b: text("b", { 1: "mine" }), new: "new\n" });
  advance({ a: text("a", { 9: "base" }), b: null, b2: text("b") });
  expect((await api.update()).conflicts).toEqual(["a", "b2"].map((path) => ({ path, kind: "review" })));
  await api.resolve({ path: "a", take: "merged" });
  await api.resolve({ path: "b2", take: "theirs" });
  await api.update({ continue: true });
  expect([read(repo, "a"), read(repo, "b2")]).toEqual([text("a", { 1: "mine", 9: "base" }), text("b")]);

  ann.configure('[conflicts]\nautomation = "off"');
  await save({ c: "0\r\nmine" });
  advance({ c: "0\r\nbase" });
  await api.update();
  const [file] = (await api.updateState()).files;
  expect([names(file.suggestions), file.regions]).toMatchObject([[], [{ yours: "mine", suggestion: null }]]);
  await expect(api.resolve({ path: "c", take: "merged" })).rejects.toMatchObject({ code: "conflicts" });
  await api.resolve({ path: "c", text: "0\nboth\n" });
  await api.update({ continue: true });
  expect(read(repo, "c")).toBe("0\r\nboth\r\n");
});

test("work that was published and squashed into the base does not conflict with itself, nor with a line folded into it", async () => {
  const { repo, upstream, api, save, advance } = await solo({ a: text("a") });
  const folded = await save({ b: "draft\n" });
  await api.restore({ ref: "base" });
  await save({ a: text("a", { 1: "draft" }) });
  await api.merge({ ref: folded });
  await save({ a: text("a", { 1: "final" }), b: "final\n" });
  const { branch } = await api.publish();
  await save({ later: "later\n" });
  advance({ a: text("a", { 9: "base" }) });
  git(upstream, "pull", "-q", "--squash", "--no-rebase", "origin", branch);
  advance({});
  expect(await api.update()).toMatchObject({ state: "done", done: 4 });
  expect(git(repo, "status", "--porcelain")).toBe("?? later");
});
