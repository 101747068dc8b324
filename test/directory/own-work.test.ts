import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openDatabase } from "../../daemon/machine/level.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";

/** Ann, the admin, has saved the team session "review". Bob has a clone that ignores `.env`. */
async function team(files = { "feature.txt": "ANNS-SAVED-FILE\n" }) {
  const w = world();
  const { ann, bob } = await w.pair(w.store(), "--space", "team");
  const repo = w.repo();
  const clone = w.clone(repo);
  write(clone, { ".git/info/exclude": ".env\n" });
  const [hers, his] = [await ann.api(repo), await bob.api(clone)];
  const { session } = await hers.new({ name: "review", space: "team" });
  write(repo, files);
  await hers.save();
  await hers.sync();
  await his.sync();
  const erase = async () => {
    await hers.erase({ session });
    await his.sync();
    await his.gc();
  };
  return { w, ann, bob, clone, hers, his, session, erase };
}

/** The text of every object in the device's object stores. */
async function objectsOf(device) {
  await device.stop();
  const stores = readdirSync(join(device.home, "objects")).map((name) => join(device.home, "objects", name));
  const args = ["cat-file", "--batch", "--batch-all-objects"];
  return stores.map((store) => execFileSync("git", ["--git-dir", store, ...args]).toString("latin1")).join("");
}

async function withState(device, work) {
  await device.stop();
  const database = await openDatabase(join(device.home, "state"));
  return work(database).finally(() => database.close());
}

const ids = (entries) => entries.map(({ id }) => id);

test("what `open` displaced outlives an admin's erase, a move and a restart, and comes back with no session open", async () => {
  const { w, bob, clone, his, session, erase } = await team({ "feature.txt": "x\n", ".env": "placeholder\n" });
  commit(clone, { "committed.txt": "mine\n" });
  write(clone, { "a.txt": "staged\n" });
  git(clone, "add", "a.txt");
  write(clone, { "a.txt": "unsaved\n", "thesis.txt": "a week\n", ".env": "secret\n" });
  const before = tree(clone);
  const { wip } = await his.open({ session });
  await erase();

  const rows = await withState(bob, (database) => database.entries(""));
  expect(rows.filter(([key, value]) => `${key} ${Buffer.from(value)}`.includes(session))).toEqual([]);
  const cwd = w.path("moved");
  renameSync(clone, cwd);
  expect((await bob.fails(cwd, "status")).hint).toContain(`waymark restore ${wip.slice(0, 8)}`);
  const [staged, unsaved] = await his.log({ cwd, all: true });
  expect([staged.title, unsaved.id]).toEqual(["Staged changes before open", wip]);

  await his.restore({ cwd, ref: wip, dryRun: true });
  expect(await his.sessions()).toEqual([]);
  await his.restore({ cwd, ref: wip });
  expect(tree(cwd)).toEqual(before);
  expect(await his.save({ cwd })).toMatchObject({ sharedWith: null });
  await his.restore({ cwd, ref: staged.id, paths: ["a.txt"] });
  expect(read(cwd, "a.txt")).toBe("staged\n");
});

test("an admin's erase takes the session's saved files, and leaves a member's unsaved and ignored ones", async () => {
  const { bob, clone, hers, his, session, erase, w } = await team();
  const { checkpoint } = await his.open({ session });
  write(w.path("repo"), { ".env": "placeholder\n", "other.txt": "ANNS-OTHER-FILE\n" });
  const { id } = await hers.save();
  await hers.sync();
  await his.sync();
  await his.restore({ ref: id, paths: ["other.txt"] });
  write(clone, { "notes.txt": "unsaved\n", ".env": "secret\n" });
  const { wip } = await his.restore({ ref: id });
  await his.restore({ ref: checkpoint });
  await his.restore({ ref: "base" });
  await erase();
  expect(await objectsOf(bob)).not.toContain("ANNS-");

  await his.new({ name: "next", space: "team" });
  expect(ids(await his.log())).toEqual([wip]);
  expect(await bob.text(clone, "restore", wip)).toContain("a save here would share it with team");
  expect(tree(clone)).toEqual({ "a.txt": "one\n", "notes.txt": "unsaved\n", ".env": "secret\n" });

  await his.drop({ ref: wip });
  expect(await his.log()).toEqual([]);
  expect(readdirSync(join(bob.home, "objects")).filter((name) => name.startsWith("kept-"))).toEqual([]);
  await his.undo();
  expect((await his.show({ ref: wip })).files.map(({ path }) => path)).toContain("notes.txt");
});

test("one's own erase removes the work done in the session, and keeps what `open` displaced", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const clone = w.clone(repo);
  const api = await ann.api(clone);
  const { session } = await api.save({ cwd: repo });
  write(clone, { "thesis.txt": "a week\n" });
  const { wip } = await api.open({ session });
  write(clone, { "leak.txt": "DONE-IN-THE-SESSION\n" });
  await api.restore({ ref: "base" });
  expect(await ann.text(clone, "erase", session, "--yes")).toContain(`waymark restore ${wip.slice(0, 8)}`);
  expect(await objectsOf(ann)).not.toContain("DONE-IN-THE-SESSION");
  expect(ids(await api.log({ all: true }))).toEqual([wip]);
  await api.restore({ ref: wip });
  expect(tree(clone)).toEqual({ "a.txt": "one\n", "thesis.txt": "a week\n" });
});

test("work that `open` took from one session comes back under a session of another space, which holds none of it", async () => {
  const { bob, clone, his, session } = await team({ ".env": "placeholder\n" });
  const own = await his.new({ name: "own", space: "personal" });
  write(clone, { "saved.txt": "BOBS-SAVED-FILE\n" });
  await his.save();
  write(clone, { "unsaved.txt": "unsaved\n", ".env": "secret\n" });
  const before = tree(clone);
  const { wip } = await his.open({ session });
  expect(ids(await his.log({ paths: ["unsaved.txt"] }))).toEqual([wip]);
  expect((await his.log({ session, cwd: bob.userHome, all: true })).map(({ kind }) => kind)).toEqual(["checkpoint"]);
  await his.restore({ ref: wip });
  expect(tree(clone)).toEqual(before);

  await his.undo();
  await his.erase({ session: own.session });
  await his.restore({ ref: wip });
  expect(tree(clone)).toEqual({ "a.txt": "one\n", ".env": "secret\n" });
});

test("`open --force` in a plain directory keeps its files through an erase", async () => {
  const { w, his, session, erase } = await team();
  const cwd = w.dir("notes");
  write(cwd, { "deep/notes.txt": "mine\n" });
  const { wip } = await his.open({ session, directory: cwd, force: true });
  expect(existsSync(join(cwd, "deep"))).toBe(false);
  await erase();
  await his.restore({ cwd, ref: wip });
  expect(tree(cwd)).toEqual({ "deep/notes.txt": "mine\n" });
});

test("what release 1 displaced into an automatic capture is kept for good", async () => {
  const { bob, clone, his, session, erase } = await team();
  write(clone, { "data.sqlite": "only copy\n" });
  const { wip } = await his.open({ session });
  await withState(bob, async (database) => {
    const [[key, value]] = await database.entries(`captures/${session}/wip/`);
    const row = { ...JSON.parse(Buffer.from(value)), kind: "auto", ignored: undefined, displaced: undefined };
    const old = { key: key.replace("/wip/", "/auto/"), value: Buffer.from(JSON.stringify(row)) };
    await database.write([{ key, value: null }, old]);
  });
  expect((await his.log()).find(({ id }) => id === wip)).toMatchObject({ kind: "wip" });
  await erase();
  await his.restore({ ref: wip });
  expect(read(clone, "data.sqlite")).toBe("only copy\n");
});

test("`gc` leaves kept work whole, and `verify` reports it when it is damaged", async () => {
  const { bob, clone, his, session, erase } = await team();
  write(clone, { "thesis.txt": "a week\n" });
  const { wip } = await his.open({ session });
  await erase();
  await his.gc({ graceDays: 0 });
  expect(await his.verify()).toMatchObject({ ok: true, findings: [] });

  await bob.stop();
  for (const name of ["objects", "journal"])
    rmSync(join(bob.home, "objects", `kept-${wip}`, name), { recursive: true });
  const finding = { where: "device", object: `capture ${wip.slice(0, 8)} in ${clone}`, repaired: false };
  expect(await his.verify({ repair: true })).toMatchObject({ ok: false, findings: [finding] });
});

test("undoing a merge keeps its files in a WIP capture if the merged line has been dropped", async () => {
  const w = world();
  const repo = w.repo();
  const api = await w.device().api(repo);
  write(repo, { "theirs.txt": "only here now\n" });
  const { id } = await api.save();
  await api.restore({ ref: "base" });
  write(repo, { "ours.txt": "ours\n" });
  const { session } = await api.save();
  await api.merge({ ref: id });
  await api.drop({ cwd: w.root, session, ref: id });
  await api.gc({ graceDays: 0 });
  const { wip } = await api.undo();
  expect(existsSync(join(repo, "theirs.txt"))).toBe(false);
  await api.restore({ ref: wip });
  expect(read(repo, "theirs.txt")).toBe("only here now\n");
});

test("a session that its author erased, and that a capture keeps on this device, can still be restored and left", async () => {
  const { w, ann, hers, his, session: review } = await team();
  const repo = w.path("repo");
  const { session } = await his.new({ name: "bobs", space: "team" });
  await his.sync();
  await hers.sync();
  await hers.open({ session });
  write(repo, { "notes.txt": "first\n" });
  const first = await hers.restore({ ref: "base" });
  await hers.sync();
  // Ann's device is away while Bob erases, so it cannot object.
  await ann.stop();
  await his.erase({ session });
  await hers.sync();

  write(repo, { "notes.txt": "second\n" });
  const second = await hers.restore({ ref: first.wip });
  expect(read(repo, "notes.txt")).toBe("first\n");
  await hers.open({ session: review });
  await hers.restore({ ref: second.wip });
  expect(read(repo, "notes.txt")).toBe("second\n");
});
