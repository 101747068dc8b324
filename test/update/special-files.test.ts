import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { commit, git, read, tree, world } from "../support/world.ts";
import { opened, project, text } from "./rig.ts";

test("an update brings the base's LFS files as their bytes, and one that both changed is decided whole", async (context) => {
  needs(context, onPath("git-lfs"), "git-lfs is not installed");
  const here = world();
  const { repo, upstream, advance } = project(here, {
    ".gitattributes": "*.bin filter=lfs diff=lfs merge=lfs -text\n",
  });
  for (const root of [repo, upstream]) git(root, "lfs", "install", "--local");
  const large = (...names) => Object.fromEntries(names.map((name) => [`${name}.bin`, randomBytes(3000)]));
  const first = large("mine", "base", "take-yours", "take-theirs");
  advance(first);
  git(repo, "pull", "-q", "origin", "main");
  const { api, save } = await opened(here.device(), repo);
  const [yours, theirs] = [
    large("mine", "take-yours", "take-theirs"),
    large("base", "new", "take-yours", "take-theirs"),
  ];
  await save(yours);
  advance(theirs);

  expect((await api.update()).conflicts).toMatchObject([
    { path: "take-theirs.bin", kind: "binary" },
    { path: "take-yours.bin", kind: "binary" },
  ]);
  for (const take of ["yours", "theirs"]) await api.resolve({ path: `take-${take}.bin`, take });
  expect(await api.update({ continue: true })).toMatchObject({ pending: 0, conflicts: [] });
  const wanted = { ...theirs, ...yours, "take-theirs.bin": theirs["take-theirs.bin"] };
  for (const [name, bytes] of Object.entries(wanted))
    expect(readFileSync(join(repo, name)).equals(bytes), name).toBe(true);
  expect((await api.status()).changes).toEqual([]);
  expect(git(repo, "status", "--porcelain")).toBe(" M mine.bin\n M take-yours.bin");
});

test("a submodule that both sides moved is a conflict, and an update loses no edit inside one", async () => {
  const here = world();
  const library = here.repo({ "lib.txt": text("lib"), "notes.txt": "notes\n" }, { name: "library", remote: false });
  const { repo, upstream, advance } = project(here, { "a.txt": "one\n" });
  git(upstream, "submodule", "add", "-q", library, "sub");
  advance({});
  git(repo, "pull", "-q", "origin", "main");
  git(repo, "submodule", "update", "-q", "--init");
  const { api, save } = await opened(here.device(), repo);
  const mine = commit(join(repo, "sub"), { "lib.txt": text("lib", { 1: "mine" }) });
  const id = await save({ "sub/notes.txt": "never committed\n" });
  commit(join(upstream, "sub"), { "lib.txt": text("lib", { 9: "theirs" }) });
  const tip = advance({ "a.txt": "two\n" });

  expect((await api.update()).conflicts).toMatchObject([{ path: "sub", kind: "submodule" }]);
  await expect(api.resolve({ path: "sub", take: "merged" })).rejects.toMatchObject({ code: "usage" });
  await api.resolve({ path: "sub", take: "yours" });
  expect(await api.update({ continue: true })).toMatchObject({ anchor: tip, pending: 0, conflicts: [] });
  expect(["a.txt", "sub/lib.txt", "sub/notes.txt"].map((path) => read(repo, path))).toEqual([
    "two\n",
    text("lib", { 1: "mine" }),
    "never committed\n",
  ]);
  expect(await api.status()).toMatchObject({ checkpoint: id, changes: [] });
  await api.branch({ name: "look" });
  expect([git(join(repo, "sub"), "rev-parse", "HEAD"), git(repo, "rev-parse", "look:sub")]).toEqual([mine, mine]);
});

test("in a sparse checkout, an update takes no file outside it for deleted", async () => {
  const here = world();
  const { repo, advance } = project(here, { "a.txt": "one\n", "far/changed": "one\n", "far/same": "same\n" });
  git(repo, "sparse-checkout", "set", "near");
  const { api, save } = await opened(here.device(), repo);
  await save({ "a.txt": "work\n" });
  advance({ "far/changed": "two\n" });
  expect(await api.update()).toMatchObject({ pending: 0, wip: null });
  git(repo, "sparse-checkout", "reapply");
  expect([tree(repo), (await api.status()).changes]).toEqual([{ "a.txt": "work\n" }, []]);
  expect((await api.diff({ from: "base" })).files).toMatchObject([{ path: "a.txt" }]);
});
