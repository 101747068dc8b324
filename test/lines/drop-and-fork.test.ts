import { expect, test } from "vitest";
import { read, tree, world, write } from "../support/world.ts";

async function saveWith(api, files, input = {}) {
  write(api.cwd, files);
  return (await api.save(input)).id;
}
const checkpoints = async (api) => (await api.log()).filter(({ kind }) => kind === "checkpoint").map(({ id }) => id);

test("a drop needs consent, syncs, leaves every file alone, and can be taken back", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const clone = w.clone(repo);
  const [a, b] = [await ann.api(repo), await bob.api(clone)];
  const one = await saveWith(a, { "a.txt": "1\n" });
  const two = await saveWith(a, { "a.txt": "2\n" }, { title: "second\x1b[2J" });
  const three = await saveWith(a, { "b.txt": "3\n" });
  await a.sync();
  await b.open({ session: "repo" });
  write(clone, { "wip.txt": "bob's\n" });
  const { wip } = await b.restore({ ref: three });

  for (const ref of ["base", three, two]) await expect(a.drop({ ref })).rejects.toMatchObject({ code: "cannot-drop" });
  await expect((await ann.api()).drop({ session: "repo", ref: two })).rejects.toMatchObject({ code: "cannot-drop" });
  await a.restore({ ref: one });
  const refused = await ann.run(repo, "drop", two);
  expect(refused.status).toBe(1);
  expect(refused.stderr).toMatch(/second\\x1b.*drop 2 checkpoints.*--yes/s);
  expect(await ann.json(repo, "drop", two, "--dry-run")).toMatchObject({ dropped: [two, three] });
  expect(await checkpoints(a)).toEqual([one, two, three]);

  const [here, there] = [tree(repo), tree(clone)];
  expect(await ann.json(repo, "drop", two, "--yes")).toEqual({ dropped: [two, three] });
  await a.sync();
  await b.sync();
  expect([tree(repo), tree(clone)]).toEqual([here, there]);
  expect(await b.status()).toMatchObject({
    checkpoint: one,
    changes: [
      { path: "a.txt", status: "modified" },
      { path: "b.txt", status: "added" },
    ],
  });
  expect((await b.log()).find(({ id }) => id === wip).parent).toBe(one);

  expect(await a.undo()).toMatchObject({ undone: "drop", checkpoint: one });
  await a.sync();
  await b.sync();
  expect(await b.status()).toMatchObject({ checkpoint: three, changes: [] });

  // What arrives between the preview and the drop survives.
  const seen = (await a.dropPreview({ ref: two })).dropped.map(({ id }) => id);
  const four = await saveWith(b, { "c.txt": "4\n" });
  await b.sync();
  await a.sync();
  await a.drop({ ref: two, seen });
  expect((await a.log()).find(({ id }) => id === four).parent).toBe(one);
  await a.sync();
  await b.sync();
  await b.restore({ ref: wip });
  expect(tree(clone)).toEqual({ ...there, "wip.txt": "bob's\n" });
  expect(await bob.json(clone, "undrop", two.slice(0, 8))).toEqual({ restored: [two, three], filesGone: [] });

  write(repo, { "scrap.txt": "x\n" });
  const scrap = (await a.restore({ ref: one })).wip;
  expect(await a.drop({ ref: scrap })).toEqual({ dropped: [scrap] });
  expect((await a.log()).map(({ id }) => id)).not.toContain(scrap);
  await a.undo();
  await a.restore({ ref: scrap });
  expect(read(repo, "scrap.txt")).toBe("x\n");

  await a.sync();
  await b.sync();
  const audit = await b.audit();
  expect(audit.filter(({ action }) => action === "drop" || action === "undo")).toMatchObject([
    { action: "drop", author: "ann-user", from: two, to: one },
    { action: "undo", author: "ann-user", from: one, to: two },
    { action: "drop", author: "ann-user", from: two, to: one },
    { action: "undo", author: "bob-user", from: one, to: two },
  ]);
  expect(JSON.stringify(audit)).not.toMatch(new RegExp(`${wip}|${scrap}`));
});

test("a fork is a session of its own, with the checkpoint's files and conversation, and a link leads to it", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo({ "a.txt": "one\n" }, { remote: false });
  const [a, b] = [await ann.api(repo), await bob.api()];
  write(w.root, { "talk.jsonl": '{"role":"user","text":"Add a greeting"}\n' });
  await saveWith(a, { "early.txt": "e\n" });
  const source = await saveWith(a, { "a.txt": "hello\n" }, { title: "Greet", conversation: w.path("talk.jsonl") });
  const files = tree(repo);
  const last = await saveWith(a, { "a.txt": "later\n" });

  const forked = await ann.json(repo, "fork", "@~1");
  expect(forked).toMatchObject({ name: "repo-fork", from: source });
  expect((await a.status()).checkpoint).toBe(last);
  expect(await a.audit()).toMatchObject([{ action: "fork", author: "ann-user", from: source, to: forked.checkpoint }]);
  await expect(a.fork({ name: "repo" })).rejects.toMatchObject({ code: "name-taken" });
  write(repo, { "secret.txt": "s\n" });
  const { wip } = await a.restore({ ref: "base" });
  await expect(a.fork({ ref: wip })).rejects.toMatchObject({ code: "not-a-checkpoint" });

  await expect(a.link({ url: "javascript:alert(1)" })).rejects.toMatchObject({ code: "bad-url" });
  const linked = await ann.json(repo, "link", "http://me:token@127.0.0.1/shop/issues/42/#comment", "-s", "repo-fork");
  expect(linked.links).toEqual(["http://127.0.0.1/shop/issues/42"]);
  await a.sync();

  const opened = await b.open({ session: "http://127.0.0.1/shop/issues/42", directory: w.path("forked") });
  expect(opened).toMatchObject({ session: forked.session, checkpoint: forked.checkpoint });
  expect(tree(opened.path)).toEqual(files);
  expect(await b.log({ cwd: opened.path })).toMatchObject([{ title: "Greet", parent: null }]);
  expect(await b.conversation({ cwd: opened.path })).toMatchObject([{ role: "user", text: "Add a greeting" }]);
  await expect(b.open({ session: "http://127.0.0.1/shop/issues/43" })).rejects.toMatchObject({
    code: "unknown-session",
  });
});
