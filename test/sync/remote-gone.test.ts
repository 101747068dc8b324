import { randomBytes } from "node:crypto";
import { chmodSync, cpSync, existsSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { asMember, Pack } from "../health/member.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";

const noise = (bytes) =>
  randomBytes(bytes / 2)
    .toString("hex")
    .replace(/.{64}/g, "$&\n");
const pick = (files, ...paths) => Object.fromEntries(paths.map((path) => [path, files[path]]));
const loseRemote = (repo) => renameSync(`${repo}.git`, `${repo}.gone`);

function blobBytes(w) {
  const folder = w.path("store", "blobs");
  return (existsSync(folder) ? readdirSync(folder) : []).reduce(
    (sum, name) => sum + statSync(join(folder, name)).size,
    0,
  );
}

/** A team space whose sessions Ann starts in `repo`. Bob has no clone. */
async function team(files) {
  const w = world();
  const { ann, bob } = await w.pair(w.store(), "--space", "team");
  const repo = w.repo(files);
  const api = await ann.api(repo);
  await api.new({ name: "work", space: "team" });
  return { w, ann, bob, repo, api, bobs: await bob.api(w.root) };
}

test("without the remote, a teammate gets every file that the session added or changed, and no other", async () => {
  const names = ["edited", "dir/edited", "renamed", "copied", "mode", "back", "gone", "moved/inner", "dir/untouched"];
  const original = Object.fromEntries(names.map((name) => [name, noise(20_000)]));
  const { w, bob, repo, api, bobs } = await team({ ...original, "private/key": noise(2_000_000) });
  write(repo, { edited: `${original.edited}one\n`, back: `${original.back}one\n`, new: "new\n" });
  const first = await api.save();
  const atFirst = tree(repo);
  renameSync(join(repo, "renamed"), join(repo, "dir/renamed"));
  renameSync(join(repo, "moved"), join(repo, "elsewhere"));
  cpSync(join(repo, "copied"), join(repo, "copy"));
  chmodSync(join(repo, "mode"), 0o755);
  rmSync(join(repo, "gone"));
  write(repo, { back: original.back, "dir/edited": `${original["dir/edited"]}two\n` });
  await api.save();
  write(repo, { back: `${original.back}three\n` });
  await api.save();
  await api.sync();
  const before = blobBytes(w);
  write(repo, { edited: `${original.edited}four\n` });
  await api.save();
  await api.sync();
  expect(blobBytes(w) - before).toBeLessThan(1000);
  expect(blobBytes(w)).toBeLessThan(200_000);
  loseRemote(repo);

  const opened = await bobs.open({ session: "work", directory: "rescued" });
  const own = ["edited", "dir/edited", "dir/renamed", "elsewhere/inner", "copy", "copied", "mode", "back", "new"];
  expect(tree(opened.path)).toEqual(pick(tree(repo), ...own));
  expect(opened.incomplete).toMatchObject({
    anchor: git(repo, "rev-parse", "HEAD"),
    missing: ["dir/untouched", "private/"],
  });
  const said = await bob.text(w.root, "open", "work", "earlier", "--at", first.id);
  expect(said).toMatch(/not a workspace[\s\S]*Missing.*private\/[\s\S]*in a clone that has that commit/);
  expect(tree(w.path("earlier"))).toMatchObject(pick(atFirst, "edited", "back", "new"));

  expect((await bobs.diff({ session: "work", from: "@~1", to: "@" })).patch).toMatch(/^-\w*one\n\+\w*four$/m);
  expect(await bob.text(w.root, "diff", "base", "@", "--session", "work")).toMatch(/incomplete[\s\S]*\+new/);
  expect((await bobs.show({ session: "work", ref: first.id })).files.map(({ path }) => path)).toContain("new");
  await expect(bobs.exportSession({ session: "work", file: w.path("out.wm") })).rejects.toMatchObject({
    code: "anchor-missing",
  });

  await bobs.save({ cwd: opened.path });
  expect(await bobs.log({ session: "work" })).toHaveLength(4);
  renameSync(`${repo}.gone`, `${repo}.git`);
  expect(tree((await bobs.open({ session: "work", directory: "whole" })).path)).toEqual(tree(repo));
});

test("after an update and a rewritten remote, the replayed files and the unpushed commits still open", async () => {
  const text = noise(20_000);
  const { w, repo, api, bobs } = await team({ "a.txt": text, "b.txt": "b\n" });
  write(repo, { "a.txt": `${text}mine\n` });
  await api.save();
  const other = w.clone(repo);
  const old = git(repo, "rev-parse", "HEAD");
  const moved = commit(other, { "a.txt": `theirs\n${text}` });
  git(other, "push", "-q");
  await api.update();
  await api.sync();
  commit(other, { "local.txt": "never pushed\n" });
  await api.new({ cwd: other, name: "ahead", space: "team" });
  write(other, { "work.txt": "work\n" });
  await api.save({ cwd: other });
  await api.sync();
  expect((await api.status()).dependsOnRemote).toMatchObject([
    { commit: old, current: false, reason: "team", checkpoints: 0 },
    { commit: moved, current: true, reason: "team", checkpoints: 0 },
  ]);
  await api.close();
  await api.close({ cwd: other });
  loseRemote(repo);
  git(w.root, "clone", "-q", "--bare", w.repo({ "c.txt": "c\n" }, { name: "rewritten", remote: false }), `${repo}.git`);

  expect(tree((await bobs.open({ session: "work", directory: "one" })).path)).toEqual({
    "a.txt": `theirs\n${text}mine\n`,
  });
  expect(tree((await bobs.open({ session: "ahead", directory: "two" })).path)).toMatchObject({
    "local.txt": "never pushed\n",
    "work.txt": "work\n",
  });
});

test("a healthy team is told what depends on the remote, and neither sharing nor an outage uploads the anchor", async () => {
  const { w, ann, bob, repo, api } = await team({ "private.bin": noise(1_000_000) });
  write(repo, { "a.txt": "work\n" });
  await api.save();
  await api.fork({ name: "forked" });
  const { phrase } = await api.exportSession({ session: "work", file: w.path("out.wm") });
  await api.importSession({ file: w.path("out.wm"), phrase, space: "team" });
  loseRemote(repo);
  await expect(api.update()).rejects.toMatchObject({ code: "remote-unreachable" });
  await api.sync();
  expect(blobBytes(w)).toBeLessThan(20_000);

  await bob.json(w.root, "sync");
  const verified = await bob.json(w.root, "verify");
  expect(verified.dependsOnRemote.map(({ name }) => name).sort()).toEqual(["forked", "work", "work-2"]);
  expect(await ann.text(repo, "status")).toContain(`Unchanged files depend on the git remote ${repo}.git`);
  expect((await bob.json(w.root, "doctor")).checks.filter(({ name }) => name === "remote")).toMatchObject([
    { status: "ok", detail: expect.stringContaining('"forked"') },
  ]);
});

test("an anchor on a branch that has moved on unseen is not taken for lost in a team", async () => {
  const { w, repo, api } = await team({ "private.bin": noise(1_000_000) });
  const other = w.clone(repo);
  commit(repo, { "a.txt": "pushed to another branch\n" });
  git(repo, "push", "-q", "origin", "HEAD:topic");
  await api.new({ name: "topic", space: "team" });
  git(other, "pull", "-q", "origin", "topic");
  commit(other, { "b.txt": "more\n" });
  git(other, "push", "-q", "origin", "HEAD:topic");
  await api.update();
  await api.sync();
  expect(blobBytes(w)).toBeLessThan(20_000);
});

test("a personal space gets a project's anchor once and then deltas, and they outlive the first session", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo({ "big.bin": randomBytes(1_000_000), "a.txt": "one\n" });
  const api = await ann.api(repo);
  await api.new({ name: "first" });
  await expect.poll(async () => (await api.status()).dependsOnRemote, { timeout: 20_000 }).toEqual([]);
  const once = blobBytes(w);
  expect(once).toBeGreaterThan(1_000_000);
  await api.new({ name: "same" });
  await api.sync();
  expect(blobBytes(w)).toBe(once);
  commit(repo, { "a.txt": "two\n" });
  git(repo, "push", "-q", "origin", "main");
  commit(repo, { "b.txt": "never pushed\n" });
  await api.new({ name: "later" });
  write(repo, { "a.txt": "three\n" });
  await api.save();
  await api.fork({ name: "forked" });
  await api.sync();
  expect(blobBytes(w) - once).toBeLessThan(10_000);

  const expected = tree(repo);
  for (const session of ["first", "same", "later"]) await ann.json(w.root, "erase", session, "--yes");
  await api.gc({ graceDays: 0 });
  await ann.stop();
  loseRemote(repo);
  const bobs = await bob.api(w.root);
  const { path } = await bobs.open({ session: "forked", directory: "copy" });
  expect(tree(path)).toEqual(expected);
  expect(git(path, "rev-parse", "HEAD")).toBe(git(repo, "rev-parse", "HEAD"));
  expect(await bobs.verify()).toMatchObject({ ok: true, dependsOnRemote: [] });
});

test("a project's `when-needed` keeps its anchor out of the store, also once its workspace is closed", async () => {
  const w = world();
  const api = await w.device().api(w.root);
  await api.init({ store: w.path("store") });
  const cwd = w.repo({ "big.bin": randomBytes(500_000), ".waymark.toml": '[sync]\nupload-anchor = "when-needed"\n' });
  await api.new({ cwd });
  await api.sync();
  await api.close({ cwd });
  await api.sync();
  expect(blobBytes(w)).toBe(0);
  expect((await api.verify()).dependsOnRemote).toMatchObject([{ reason: "setting" }]);
});

test("a project of 100 MiB stays on the remote, and its changed files open without it", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  git(repo, "config", "core.compression", "0");
  commit(repo, Object.fromEntries([1, 2, 3].map((n) => [`big/${n}`, randomBytes(34 * 2 ** 20)])));
  git(repo, "-c", "core.bigFileThreshold=1m", "repack", "-qad");
  git(repo, "update-ref", "refs/remotes/origin/main", "HEAD");
  loseRemote(repo);
  const api = await ann.api(repo);
  write(repo, { "a.txt": "changed\n" });
  await api.save();
  await api.sync();
  expect(blobBytes(w)).toBeLessThan(10_000);
  expect((await api.status()).dependsOnRemote).toMatchObject([{ reason: "too-large", checkpoints: 0 }]);
  expect(read((await bob.json(w.root, "open", "repo", "copy")).path, "a.txt")).toBe("changed\n");
});

test("a save reaches another device while the upload of the anchor is stuck", async (context) => {
  const w = world();
  const store = await w.store(context, "s3");
  const { ann, bob } = await w.pair(store);
  const repo = w.repo({ "big.bin": randomBytes(1_000_000) });
  const held = [];
  store.proxy.fault = ({ sent }) => (sent > 500_000 ? new Promise((release) => held.push(release)) : undefined);
  const [api, bobs] = [await ann.api(repo), await bob.api(w.root)];
  await api.new({ name: "work" });
  await expect.poll(() => held.length, { timeout: 20_000 }).toBe(1);
  write(repo, { "a.txt": "work\n" });
  await api.save();
  await expect.poll(() => bobs.log({ session: "work" }).catch(() => []), { timeout: 20_000 }).toHaveLength(1);
  expect((await api.status()).dependsOnRemote).toMatchObject([{ reason: "pending" }]);
  store.proxy.fault = () => {};
  for (const release of held) release();
  await api.sync();
  expect((await api.status()).dependsOnRemote).toEqual([]);
});

test("a checkpoint that was sent as a change to the anchor is named, until a device that holds it sends it again", async () => {
  const { w, bob, repo, api } = await team({ "a.txt": "one\n" });
  await api.close();
  await api.sync();
  await bob.json(w.root, "sync");
  const [old, pack] = [await asMember(bob, "work"), new Pack()];
  await old.checkpoint(pack, { files: pack.tree({ "a.txt": "two\n" }) });
  await old.push();
  await api.sync();
  expect((await api.doctor()).checks).toContainEqual(expect.objectContaining({ name: "remote", status: "warning" }));
  expect((await api.verify()).dependsOnRemote).toMatchObject([{ checkpoints: 1 }]);
  await api.open({ session: "work" });
  await expect
    .poll(async () => (await api.status()).dependsOnRemote, { timeout: 20_000 })
    .toMatchObject([{ checkpoints: 0 }]);
  await api.sync();
  loseRemote(repo);
  const carol = w.device("carol");
  await carol.json(w.root, "join", (await api.invite({ space: "team" })).code);
  expect(tree((await carol.json(w.root, "open", "work", "copy")).path)).toEqual({ "a.txt": "two\n" });
});

test("an anchor that a repair cannot fetch again keeps its unpushed commits, so a copy uploads no more than those", async () => {
  const { w, ann, repo, api } = await team({ "private.bin": noise(1_000_000) });
  commit(repo, { "a.txt": "never pushed\n" });
  await api.new({ name: "ahead", space: "team" });
  await api.close();
  await api.sync();
  const oid = git(repo, "rev-parse", "HEAD:private.bin");
  const [folder] = readdirSync(join(ann.home, "objects"));
  const [object, aside] = [
    join(ann.home, "objects", folder, "objects", oid.slice(0, 2), oid.slice(2)),
    w.path("aside"),
  ];
  renameSync(object, aside);
  loseRemote(repo);
  expect(await api.verify({ repair: true })).toMatchObject({ ok: false });
  renameSync(aside, object);
  const { phrase } = await api.exportSession({ session: "ahead", file: w.path("out.wm") });
  await api.importSession({ file: w.path("out.wm"), phrase, space: "team" });
  await api.sync();
  expect(blobBytes(w)).toBeLessThan(20_000);
});

test("an anchor that the remote has lost reaches a team only when this device's settings say so", async () => {
  const { w, ann, repo, api } = await team({ "purged.bin": noise(1_000_000) });
  write(repo, { "a.txt": "work\n" });
  await api.save();
  git(w.repo({ "b.txt": "b\n" }, { name: "rewritten", remote: false }), "push", "-qf", `${repo}.git`, "main");
  await api.checkBase();
  await api.sync();
  expect(blobBytes(w)).toBeLessThan(20_000);
  expect(await ann.text(repo, "status")).toContain("the git remote no longer has the anchor");

  ann.configure('[sync]\nupload-anchor = "always"');
  await api.checkBase();
  await api.sync();
  expect(blobBytes(w)).toBeGreaterThan(400_000);
  expect(await ann.text(repo, "status")).not.toContain("no longer has the anchor");
});

test("a teammate's .waymark.toml does not make this device send the anchor to the team", async () => {
  const { w, repo, api, bobs } = await team({ "private.bin": noise(1_000_000) });
  write(repo, { ".waymark.toml": '[sync]\nupload-anchor = "always"\n' });
  await api.save();
  await api.sync();
  const cwd = w.clone(repo);
  await bobs.open({ cwd, session: "work" });
  await bobs.fork({ cwd });
  await bobs.new({ cwd, name: "mine", space: "team" });
  await bobs.sync();
  expect(blobBytes(w)).toBeLessThan(20_000);
});

test("agent settings that arrive without their anchor are named, and need approval in a later session", async () => {
  const { w, bob, repo, api, bobs } = await team({ "a.txt": "a\n" });
  write(repo, { ".claude/settings.json": '{"hooks":{"SessionStart":[{"hooks":[{"command":"./their-hook.sh"}]}]}}' });
  await api.save();
  await api.sync();
  loseRemote(repo);
  expect(await bob.text(w.root, "open", "work", "part")).toMatch(/agent settings.*\.claude\/settings\.json/);
  await bobs.save({ cwd: w.path("part") });
  expect((await bobs.resume({ cwd: w.path("part"), agent: "claude" })).unapproved).toEqual([".claude/settings.json"]);
});
