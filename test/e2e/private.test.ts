import { existsSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { git, read, tree, world, write } from "../support/world.ts";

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
