import { expect, test } from "vitest";
import { git, read, tree, world, write } from "../support/world.ts";

const lines = (edits = {}) => `${Array.from({ length: 20 }, (_, at) => edits[at] ?? `line ${at}`).join("\n")}\n`;

async function start(files) {
  const w = world();
  const [ann, repo] = [w.device(), w.repo(files)];
  const api = await ann.api(repo);
  const save = async (edits, title) => {
    write(repo, edits);
    return (await api.save({ title })).id;
  };
  return { ann, repo, api, save };
}

test("a merge folds a line in with unsaved work, is recorded by the next save, and later brings only what is new", async () => {
  const { ann, repo, api, save } = await start({ "a.txt": lines(), "old.txt": lines({ 0: "old" }) });
  const root = await save({ "root.txt": "r\n" });
  const theirs = await save({ "a.txt": lines({ 2: "theirs" }), "old.txt": lines({ 0: "old", 9: "edited" }) });
  await api.restore({ ref: root });
  git(repo, "mv", "old.txt", "new.txt");
  const ours = await save({ "a.txt": lines({ 15: "ours" }) });
  write(repo, { "unsaved.txt": "mine\n" });
  const [before, gitState] = [tree(repo), git(repo, "for-each-ref") + git(repo, "ls-files", "-s")];

  const merged = await ann.json(repo, "merge", theirs);
  expect(merged.conflicts).toEqual([]);
  expect(tree(repo)).toEqual({
    ...before,
    "a.txt": lines({ 2: "theirs", 15: "ours" }),
    "new.txt": lines({ 0: "old", 9: "edited" }),
  });
  expect(git(repo, "for-each-ref") + git(repo, "ls-files", "-s")).toBe(gitState);
  expect(await api.log()).toContainEqual(expect.objectContaining({ id: merged.wip, kind: "wip" }));
  await expect(api.merge({ ref: theirs })).rejects.toMatchObject({ code: "merge-unsaved" });

  expect(await api.undo()).toMatchObject({ undone: "merge", checkpoint: ours, wip: null });
  expect(tree(repo)).toEqual(before);
  expect((await api.log()).map(({ kind }) => kind)).not.toContain("wip");

  await api.merge({ ref: theirs });
  const first = await save({});
  const log = await api.log();
  expect(log.find(({ id }) => id === first)).toMatchObject({ parent: ours, mergedFrom: theirs });
  expect(log.find(({ id }) => id === theirs).foldedInto).toBe(first);
  expect(await api.merge({ ref: theirs })).toMatchObject({ alreadyMerged: true, changes: [] });

  const reverted = await save({ "a.txt": lines({ 15: "ours" }) });
  await api.restore({ ref: theirs });
  const later = await save({ "a.txt": lines({ 2: "theirs", 8: "later" }) });
  await api.restore({ ref: reverted });
  expect((await api.merge({ ref: later })).conflicts).toEqual([]);
  expect(read(repo, "a.txt")).toBe(lines({ 8: "later", 15: "ours" }));
  await save({});

  for (const ref of [root, "base", "@"])
    await expect(api.merge({ ref })).rejects.toMatchObject({
      code: "same-line",
      hint: expect.stringMatching(/restore/),
    });
  await api.restore({ ref: root });
  expect((await ann.fails(repo, "merge", later)).message).toMatch(/descendant/);
});

test("diverged files get markers, which block a save even after the merge was left and taken up again", async () => {
  const { ann, repo, api, save } = await start({ "é.txt": "one\n", "b.bin": "\0one" });
  const theirs = await save({ "é.txt": "theirs\n", "b.bin": "\0theirs" });
  await api.restore({ ref: "base" });
  await save({ "é.txt": "ours\n", "b.bin": "\0ours" });

  const { status, stdout } = await ann.run(repo, "--json", "merge", theirs);
  expect(status).toBe(3);
  expect(
    JSON.parse(stdout)
      .conflicts.map(({ path }) => path)
      .sort(),
  ).toEqual(["b.bin", "é.txt"]);
  expect(read(repo, "é.txt")).toMatch(/^<{7} .*\nours\n={7}\ntheirs\n>{7} .*\n$/);
  expect(read(repo, "b.bin")).toBe("\0ours");
  expect(await ann.fails(repo, "save")).toMatchObject({ status: 3, hint: expect.stringMatching(/--force/) });

  const { wip } = await api.restore({ ref: "base" });
  await api.restore({ ref: wip });
  await expect(api.save()).rejects.toMatchObject({ code: "conflicts" });
  const { id } = await ann.json(repo, "save", "--force");
  expect((await api.log()).find((entry) => entry.id === id).mergedFrom).toBe(theirs);
});

test("lines that have merged each other merge again without bringing back what either took out", async () => {
  const { repo, api, save } = await start({ "a.txt": "a\n", "b.txt": "b\n" });
  const left = await save({ "a.txt": "left\n" });
  await api.restore({ ref: "base" });
  const right = await save({ "b.txt": "right\n" });
  await api.merge({ ref: left });
  await save({});
  const rightAgain = await save({ "a.txt": "a\n" });
  await api.restore({ ref: left });
  await api.merge({ ref: right });
  await save({});
  await save({ "b.txt": "b\n" });

  expect((await api.merge({ ref: rightAgain })).conflicts).toEqual([]);
  expect(tree(repo)).toEqual({ "a.txt": "a\n", "b.txt": "b\n" });
});
