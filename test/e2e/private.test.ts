import { cpSync, existsSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";

const paths = ({ changes }) => changes.map(({ path }) => path);

test("a restore never lets a private file into a checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure("[limits]\nmax-new-files = 20");
  const api = await ann.api(repo);
  const first = await api.save();
  write(repo, { "local.conf": "placeholder\n" });
  await api.save();
  const modules = Object.fromEntries(Array.from({ length: 50 }, (_, n) => [`modules/${n}.js`, "x"]));
  write(repo, {
    ".gitignore": "local.conf\n.env\nmodules/\n",
    "local.conf": "secret\n",
    ".env": "secret\n",
    "a.txt": "two\n",
    ...modules,
  });
  await api.restore({ ref: "@", paths: ["a.txt"] });
  expect((await api.save()).changes).toEqual([
    { path: ".gitignore", status: "added" },
    { path: "local.conf", status: "deleted" },
  ]);

  await api.restore({ ref: first.id });
  write(repo, { "new.txt": "new\n" });
  const exposed = await api.save();
  expect(paths(exposed)).toEqual(["new.txt"]);
  expect(exposed.skipped.map(({ path }) => path)).toEqual([".env", "local.conf", "modules"]);
  git(repo, "add", "local.conf");
  expect(paths(await api.save())).toEqual(["local.conf"]);
  await api.undo();
  expect(await api.status()).toMatchObject({ changes: [], skipped: [] });
  expect([read(repo, ".env"), read(repo, "modules/49.js")]).toEqual(["secret\n", "x"]);
});

test("a store, another worktree and a nested repository's ignored files inside the workspace are neither saved nor removed", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ ".gitignore": "*.pem\n" })];
  const api = await ann.api(repo);
  const first = await api.save();
  await api.status();
  await api.init({ store: "backup" });
  const side = await api.new({ name: "side", worktree: "wt" });
  w.repo({ "app.js": "app\n" }, { name: "repo/app", remote: false });
  write(repo, { "wt/notes": "mine\n", "app/key.pem": "secret\n" });
  expect(paths(await api.save())).toEqual(["app", "app/app.js"]);
  await api.restore({ ref: first.id });
  expect(tree(side.path)).toEqual({ ".gitignore": "*.pem\n", notes: "mine\n" });
  expect(tree(join(repo, "app"))).toEqual({ "key.pem": "secret\n" });
  await api.sync();
});

test("a session is kept out of directories that are not its project's", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const { session } = await api.save();
  const thesis = w.dir("thesis");
  git(thesis, "init", "-q");
  write(thesis, { "thesis.txt": "years\n" });
  await expect(api.open({ session, cwd: thesis })).rejects.toMatchObject({ code: "wrong-directory" });
  await expect(api.open({ session, directory: ann.userHome, force: true })).rejects.toMatchObject({
    code: "home-directory",
  });
  await expect(api.open({ session, directory: "a.txt" })).rejects.toMatchObject({ code: "no-such-directory" });

  rmSync((await api.open({ session, directory: "../again" })).path, { recursive: true });
  expect(await api.open({ session, directory: "../again" })).toMatchObject({ site: "worktree" });

  rmSync(repo, { recursive: true });
  renameSync(w.repo({ "other.txt": "private\n" }, { name: "other" }), repo);
  await expect(api.save()).rejects.toMatchObject({ code: "other-repository" });
  await api.new();
  expect(await api.save()).toMatchObject({ changes: [] });
});

test("a restore leaves the directory that the shell is in, and takes paths by way of a symlink", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  write(repo, { "added/x": "x\n", "a.txt": "two\n" });
  await api.save();
  symlinkSync(repo, w.path("link"));
  expect(paths(await api.restore({ ref: "base", paths: [w.path("link/a.txt")] }))).toEqual(["a.txt"]);
  await api.restore({ ref: "base", cwd: join(repo, "added") });
  expect([existsSync(join(repo, "added")), tree(repo)]).toEqual([true, { "a.txt": "one\n" }]);
});

test("a workspace that is moved keeps its session, captures and undo, and neither a copy nor a newcomer takes them", async () => {
  const w = world();
  const [ann, repo, notes] = [w.device(), w.repo(), w.dir("notes")];
  const api = await ann.api(repo);
  write(notes, { "deep/n.txt": "n\n" });
  const [{ session, id }, plain] = [await api.save(), await api.save({ cwd: notes })];
  write(repo, { "a.txt": "unsaved\n" });
  await api.restore({ ref: "base" });

  const [moved, copy] = [w.path("moved"), w.path("copy")];
  renameSync(repo, moved);
  cpSync(moved, copy, { recursive: true, preserveTimestamps: true });
  const copied = await ann.run(copy, "--json", "save");
  expect(JSON.parse(copied.stdout).session).not.toBe(session);
  expect(copied.stderr).toContain(`which was open in ${repo}`);
  expect(await ann.text(moved, "undo")).toContain(`moved from ${repo}`);
  expect(await api.status({ cwd: moved })).toMatchObject({ session, checkpoint: id, changes: [{ path: "a.txt" }] });

  await ann.stop();
  renameSync(notes, w.path("older"));
  renameSync(moved, notes);
  expect(await api.save({ cwd: notes })).toMatchObject({ session, parent: id });
  expect(await api.save({ cwd: w.path("older/deep") })).toMatchObject({ id: plain.id, created: false });
  const open = Object.fromEntries((await api.sessions()).map(({ id, paths }) => [id, paths]));
  expect(open).toMatchObject({ [session]: [notes], [plain.session]: [w.path("older")] });

  // The next directory to be made often gets the inode of the one just deleted.
  rmSync(w.path("older"), { recursive: true });
  write(w.dir("diary"), { "diary.txt": "private\n" });
  expect((await api.save({ cwd: w.path("diary") })).session).not.toBe(plain.session);
});

test("the global ignore file is the caller's, also for the safety net and for a caller that lacks XDG_CONFIG_HOME", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure("[captures]\nquiet-seconds = 0.1");
  const bare = await ann.api(repo);
  await bare.save();
  const usual = ann.env;
  const saveWith = async (env, files) => {
    ann.env = { ...usual, ...env };
    write(repo, files);
    return paths(await ann.json(repo, "save"));
  };
  write(w.root, { "other/.config/git/ignore": "*.key\n", "xdg/git/ignore": "*.key\n*.env\n" });
  expect(await saveWith({ HOME: w.path("other") }, { "a.key": "secret", "b.txt": "b" })).toEqual(["b.txt"]);
  expect(await saveWith({ XDG_CONFIG_HOME: w.path("xdg") }, { "a.env": "secret", "c.txt": "c" })).toEqual(["c.txt"]);

  ann.env = usual;
  await ann.stop();
  write(repo, { "d.txt": "d" });
  const captured = async () => (await bare.log({ all: true })).findLast(({ kind }) => kind === "auto")?.id;
  const added = async (ref) => ref && (await bare.diff({ from: "@", to: ref })).files.map(({ path }) => path);
  await expect.poll(async () => added(await captured())).toEqual(["d.txt"]);
  expect(paths(await bare.save())).toEqual(["d.txt"]);
});

test("info/exclude is heeded when .git is broken, out of reach or gone", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  write(repo, { ".git/info/exclude": "*.key\n" });
  const { path: side } = await api.new({ name: "side", worktree: "../side" });
  await api.save();
  const saved = async (cwd, name, secret = "key") => {
    write(cwd, { [`${name}.txt`]: name, [`${name}.${secret}`]: "secret" });
    expect(paths(await api.save({ cwd }))).toEqual([`${name}.txt`]);
  };
  write(repo, { ".git/HEAD": "" });
  await saved(repo, "broken");
  write(repo, { ".git/info/exclude": "*.key\n*.pem\n" });
  await saved(repo, "amended", "pem");
  rmSync(join(repo, ".git"), { recursive: true });
  await ann.stop();
  await saved(repo, "gone");
  await saved(side, "unlinked");
});

test("opening a session again says where a detached HEAD was", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { session } = await ann.json(repo, "save");
  git(repo, "checkout", "-q", "--detach");
  const left = commit(repo, { "b.txt": "b\n" });
  expect(await ann.text(repo, "open", session)).toContain(`HEAD was detached at ${left.slice(0, 8)}`);
});
