import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { commit, git, tree, world, write } from "../support/world.ts";
import { opened, project } from "../update/rig.ts";

const FILES = { "near/a": "a\n", "far/changed": "one\n", "far/deleted": "one\n", "far/same": "same\n" };
const AHEAD = {
  "near/a": "theirs\n",
  "far/changed": "two\n",
  "far/deleted": null,
  "far/new": "new\n",
  "other/x": "x\n",
};
const changed = async (api) => (await api.diff({ from: "base" })).files.map(({ path }) => path);

describe.for([
  ["a cone", ["--cone", "near"]],
  ["a cone with a sparse index", ["--cone", "--sparse-index", "near"]],
  ["patterns", ["--no-cone", "/*", "!/far/", "!/other/"]],
])("in a sparse checkout by %s", ([, patterns]) => {
  async function begin() {
    const here = world();
    const made = project(here, FILES);
    git(made.repo, "sparse-checkout", "set", ...patterns);
    return { here, ...made, ...(await opened(here.device(), made.repo)) };
  }

  test("an update writes nothing outside it, whether or not HEAD follows", async () => {
    const { repo, advance, api, save } = await begin();
    await save({ "near/mine": "work\n" });
    advance(AHEAD);
    expect(await api.update()).toMatchObject({ head: { moved: true } });
    const files = { "near/a": "theirs\n", "near/mine": "work\n" };
    expect([tree(repo), git(repo, "status", "--short")]).toEqual([files, "?? near/mine"]);
    expect([(await api.status()).changes, await changed(api)]).toEqual([[], ["near/mine"]]);

    commit(repo);
    advance({ "far/changed": "three\n", "far/same": null, "far/newer": "new\n" });
    expect(await api.update()).toMatchObject({ head: { moved: false } });
    await save({ "near/more": "more\n" });
    expect([tree(repo), await changed(api)]).toEqual([{ ...files, "near/more": "more\n" }, ["near/mine", "near/more"]]);
  });

  test("the session's own change outside it is saved, written, and taken away again", async () => {
    const { repo, api, save } = await begin();
    const inside = await save({ "near/mine": "work\n" });
    await api.doctor();
    const outside = await save({ "far/changed": "mine\n" });
    expect(await changed(api)).toEqual(["far/changed", "near/mine"]);
    await api.restore({ ref: inside });
    expect([tree(repo), git(repo, "status", "--short")]).toEqual([
      { "near/a": "a\n", "near/mine": "work\n" },
      "?? near/mine",
    ]);
    await api.restore({ ref: outside });
    expect([git(repo, "status", "--short"), (await api.status()).changes]).toEqual([
      " M far/changed\n?? near/mine",
      [],
    ]);
    write(repo, { "far/changed": "mine again\n" });
    expect(await api.status()).toMatchObject({ changes: [{ path: "far/changed" }], skipped: [] });
  });
});

test("opening a session on a newer commit in a sparse checkout writes only what is inside it", async () => {
  const here = world();
  const { repo, upstream, advance } = project(here, FILES);
  git(repo, "sparse-checkout", "set", "near");
  advance(AHEAD);
  const { api, save } = await opened(here.device(), upstream);
  await save({ "near/mine": "work\n" });
  const { session } = await api.status();
  await api.close();
  await api.open({ cwd: repo, session });
  expect(tree(repo)).toEqual({ "near/a": "theirs\n", "near/mine": "work\n" });
  expect([git(repo, "status", "--short"), (await api.status({ cwd: repo })).changes]).toEqual(["?? near/mine", []]);
});

test("ignore rules and attributes that a sparse checkout leaves out still hold", async () => {
  const here = world();
  const repo = here.repo({ ...FILES, ".gitignore": "*.env\n", ".gitattributes": "*.txt text\n" });
  git(repo, "sparse-checkout", "set", "--no-cone", "/near/");
  const { api, save } = await opened(here.device(), repo);
  await save({ "near/first": "work\n" });
  await api.doctor();
  await save({ "near/private.env": "secret\n", "near/lines.txt": "one\r\n" });
  expect(await changed(api)).toEqual(["near/first", "near/lines.txt"]);
  await api.branch({ name: "look" });
  expect(git(repo, "cat-file", "-s", "look:near/lines.txt")).toBe("4");
});

test("changing the cone, or committing outside it, changes only what git has changed", async () => {
  const here = world();
  const repo = here.repo(FILES);
  git(repo, "switch", "-qc", "work");
  const { api, save } = await opened(here.device(), repo);
  await save({ "far/changed": "mine\n" });
  commit(repo);
  git(repo, "sparse-checkout", "set", "near");
  expect((await api.status()).changes).toEqual([]);
  git(repo, "sparse-checkout", "add", "far");
  commit(repo, { "far/changed": "mine again\n" });
  git(repo, "sparse-checkout", "set", "near");
  expect((await api.status()).changes).toEqual([{ path: "far/changed", status: "modified" }]);
  rmSync(join(repo, "near/a"));
  expect((await api.status()).changes).toContainEqual({ path: "near/a", status: "deleted" });
});
