import { readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";
import { opened, project, text } from "../update/rig.ts";
import { withOlderGit } from "./rig.ts";

const FILES = { "a.txt": text("a"), "near/b.txt": text("b"), "far/c.txt": text("c"), "far/deep/d.txt": text("d") };

/** A project with some history and a branch `feature`, and a clone of it that is made with `options`. */
function cloned(here, ...options) {
  const made = project(here, { ...FILES, "a.txt": "first\n" });
  made.advance(FILES);
  git(made.upstream, "switch", "-qc", "feature");
  commit(made.upstream, { "near/b.txt": text("b", { 0: "feature" }) });
  git(made.upstream, "push", "-q", "origin", "feature");
  git(made.upstream, "switch", "-q", "main");
  const bare = `${made.repo}.git`;
  git(bare, "config", "uploadpack.allowFilter", "true");
  git(here.root, "clone", "-q", ...options, `file://${bare}`, "clone");
  const repo = here.path("clone");
  if (options.includes("--sparse")) git(repo, "sparse-checkout", "set", "near");
  /** Runs `work` with the remote out of reach. */
  const offline = async (work) => {
    renameSync(bare, `${bare}.away`);
    return work().finally(() => renameSync(`${bare}.away`, bare));
  };
  const packs = () => readdirSync(join(repo, ".git/objects/pack")).sort();
  return { ...made, bare, repo, offline, packs };
}

test.for([
  "--filter=blob:none --sparse",
  "--filter=blob:none --branch=feature",
  "--filter=blob:limit=20 --sparse",
  "--filter=tree:0 --sparse",
  "--filter=tree:0 --branch=feature",
  "--filter=blob:none --sparse --depth=1",
])("in a clone with %s, saving fetches nothing, and saves and restores work offline", async (options) => {
  const here = world();
  const { repo, offline, packs } = cloned(here, ...options.split(" "));
  git(repo, "config", "core.autocrlf", "input");
  const before = packs();
  const { api, save } = await opened(here.device("ann", withOlderGit(here)), repo);
  const first = await save({ "near/b.txt": "one\r\n" });
  const files = tree(repo);
  await api.sync();
  expect(packs()).toEqual(before);

  await offline(async () => {
    await save({ "a.txt": "two\n", "near/new.txt": "new\n" });
    expect((await api.status()).changes).toEqual([]);
    await api.restore({ ref: first });
    expect(tree(repo)).toEqual(files);
    await api.new({ name: "offline" });
    await save({ "a.txt": "three\n" });
    await api.sync();
    await api.gc();
    expect(await api.verify()).toMatchObject({ ok: true, findings: [] });
    expect((await api.status()).unsynced).toBe(0);
  });
});

test("a version that the clone left out is fetched only when it is needed, even after the clone is deleted", async () => {
  const here = world();
  const { repo, offline } = cloned(here, "--filter=blob:none", "--sparse", "--branch=feature");
  git(repo, "config", "user.email", git(repo, "log", "-1", "--format=%ae"));
  const ann = here.device();
  const { api, save } = await opened(ann, repo);
  await save({ "a.txt": "work\n" });
  await ann.stop();
  const files = tree(repo);
  await offline(async () => {
    const refused = await ann.fails(repo, "restore", "base");
    expect(refused).toMatchObject({ code: "remote-unreachable", message: expect.stringContaining("partial clone") });
    expect([tree(repo), (await api.status()).changes]).toEqual([files, []]);
  });
  expect((await api.diff({ from: "base" })).files.map(({ path }) => path)).toEqual(["a.txt", "near/b.txt"]);
  await offline(() => api.restore({ ref: "base" }));
  expect(tree(repo)).toEqual({ "a.txt": FILES["a.txt"], "near/b.txt": FILES["near/b.txt"] });
  expect(git(repo, "rev-list", "--objects", "--quiet", "--missing=print", "HEAD^{tree}").split("\n")).toHaveLength(2);

  await api.close();
  rmSync(repo, { recursive: true });
  const deep = await api.file({ cwd: here.root, session: "feature", ref: "base", path: "far/deep/d.txt" });
  expect(deep).toMatchObject({ base64: btoa(FILES["far/deep/d.txt"]) });
  await ann.json(here.root, "export", "feature", "whole.waymark");
});

test("an update and a publish fetch no file that only the base changed, and another device gets the whole tree", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const { repo, bare, advance } = cloned(here, "--filter=blob:none", "--sparse");
  const { api, save } = await opened(ann, repo);
  await save({ "near/b.txt": text("b", { 0: "mine" }) });
  advance({ "near/b.txt": text("b", { 11: "theirs" }), "far/c.txt": "changed\n", "far/new.txt": "new\n" });
  expect(await api.update()).toMatchObject({ state: "done", head: { moved: true } });
  expect(tree(repo)).toEqual({ "a.txt": FILES["a.txt"], "near/b.txt": text("b", { 0: "mine", 11: "theirs" }) });
  expect([git(repo, "status", "--short"), (await api.status()).changes]).toEqual([" M near/b.txt", []]);

  const { commit: published, checkpoint } = await api.publish();
  expect(git(bare, "diff", "--name-only", "main", published)).toBe("near/b.txt");
  await api.sync();
  expect(git(repo, "rev-list", "--objects", "--quiet", "--missing=print", "HEAD^{tree}").split("\n")).toHaveLength(3);
  const { session, dependsOnRemote } = await api.status();
  expect(dependsOnRemote.map(({ reason }) => reason)).toContain("partial-clone");
  const there = await bob.json(here.root, "open", session, "second");
  expect([there.checkpoint, read(there.path, "far/new.txt")]).toEqual([checkpoint, "new\n"]);
});

test("an update follows a rename that it needs left-out files to see", async () => {
  const here = world();
  const { repo, advance } = cloned(here, "--filter=blob:none");
  const { api, save } = await opened(here.device(), repo);
  await save({ "near/b.txt": text("b", { 0: "mine" }) });
  advance({ "near/b.txt": null, "near/moved.txt": text("b", { 11: "theirs" }) });
  expect(await api.update()).toMatchObject({ state: "done" });
  expect(read(repo, "near/moved.txt")).toBe(text("b", { 0: "mine", 11: "theirs" }));
});

test.for(["blob:none", "tree:0"])("after a pull into a sparse %s clone, a save works offline", async (filter) => {
  const here = world();
  const { repo, advance, offline } = cloned(here, `--filter=${filter}`, "--sparse");
  const { api, save } = await opened(here.device("ann", withOlderGit(here)), repo);
  await save({ "near/mine.txt": "one\n" });
  advance({ "a.txt": "theirs\n", "far/c.txt": "changed\n" });
  git(repo, "pull", "-q", "--ff-only");
  await offline(async () => {
    await save({ "near/mine.txt": "two\n" });
    write(repo, { "near/mine.txt": "three\n" });
    await api.new({ name: "on the pulled commit" });
    expect((await api.status()).changes).toEqual([{ path: "near/mine.txt", status: "added" }]);
  });
});

test("a colleague's commits that are pulled into a treeless clone are told from the session's work, offline", async () => {
  const here = world();
  const { repo, upstream, offline } = cloned(here, "--filter=tree:0", "--sparse");
  git(repo, "switch", "-qc", "shared");
  git(repo, "push", "-qu", "origin", "shared");
  const { api, save } = await opened(here.device(), repo);
  const first = await save({ "near/mine.txt": "one\n" });
  git(upstream, "switch", "-qc", "shared");
  for (const path of ["near/theirs.txt", "far/c.txt", "a.txt"]) commit(upstream, { [path]: "theirs\n" });
  git(upstream, "push", "-q", "origin", "shared");
  git(repo, "pull", "-q", "--ff-only");
  const files = tree(repo);
  await offline(async () => {
    expect((await api.status()).changes).toEqual([]);
    await save({ "near/mine.txt": "two\n" });
    await api.restore({ ref: first });
    expect(tree(repo)).toEqual(files);
  });
});
