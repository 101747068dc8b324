import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { commit, git, read, tree, write } from "../support/world.ts";
import { at, person, text } from "./rig.ts";

test("each branch has its session, with its position and its undo, in every worktree", async () => {
  const { here, repo, api, save, session, device } = await person();
  git(repo, "switch", "-qc", "one");
  const first = await save({ "one.txt": "1" });
  await save({ "one.txt": "2" });
  const one = await session();
  await api.restore({ ref: first });
  commit(repo);

  git(repo, "switch", "-qc", "two", "main");
  const before = tree(repo);
  expect(await session()).toBe("no-session");
  await expect(api.restore({ ref: "@" })).rejects.toMatchObject({ code: "no-session" });
  expect(tree(repo)).toEqual(before);
  await save({ "two.txt": "2" });
  const two = await session();
  commit(repo);
  expect(two).not.toBe(one);

  git(repo, "switch", "-q", "one");
  expect(await api.status({})).toMatchObject({ session: one, checkpoint: first, branch: "one", changes: [] });
  await api.undo({});
  expect(read(repo, "one.txt")).toBe("2");

  git(repo, "worktree", "add", "-q", here.path("other"), "two");
  expect(await (await at(device, here.path("other"))).session()).toBe(two);
  expect((await api.sessions({})).map(({ name, branch }) => [name, branch]).sort()).toEqual([
    ["one", "one"],
    ["two", "two"],
  ]);
});

test("a session goes along with a renamed branch, and a branch that is made again has none", async () => {
  const { repo, save, session } = await person();
  git(repo, "switch", "-qc", "draft");
  await save({ "new.txt": "1" });
  const id = await session();
  commit(repo);
  git(repo, "branch", "-m", "named");
  expect(await session()).toBe(id);
  git(repo, "switch", "-q", "main");
  expect(await session()).toBe("no-session");
  git(repo, "branch", "-m", "named", "final");
  git(repo, "switch", "-q", "final");
  expect(await session()).toBe(id);

  git(repo, "switch", "-q", "main");
  commit(repo, { "b.txt": "later" });
  git(repo, "branch", "-qD", "final");
  git(repo, "switch", "-qc", "final");
  expect(await session()).toBe("no-session");
});

test("work that began on the base goes along to a new branch, unless it was put aside or has landed", async () => {
  const { repo, save, session } = await person();
  await save({ "a.txt": text("a", { 1: "mine" }) });
  const id = await session();
  git(repo, "stash", "-q");
  git(repo, "switch", "-qc", "hotfix");
  expect(await session()).toBe("no-session");
  git(repo, "switch", "-q", "main");
  git(repo, "stash", "pop", "-q");
  expect(await session()).toBe(id);
  git(repo, "switch", "-qc", "feature");
  commit(repo);
  expect(await session()).toBe(id);

  git(repo, "switch", "-q", "main");
  expect(await session()).toBe("no-session");
  await save({ "b.txt": "landed" });
  commit(repo);
  git(repo, "push", "-q");
  git(repo, "switch", "-qc", "next");
  expect(await session()).toBe("no-session");
});

test("stashed work takes its session to the branch on which it comes back, and an older branch never does", async () => {
  const { repo, save, session } = await person();
  git(repo, "switch", "-qc", "private");
  commit(repo, { "private.txt": "1" });
  git(repo, "switch", "-q", "main");
  await save();
  const id = await session();
  git(repo, "switch", "-qc", "idea");
  expect(await session()).toBe(id);
  git(repo, "switch", "-q", "main");
  expect(await session()).toBe(id);
  git(repo, "rebase", "-q", "main", "private");
  expect(await session()).toBe("no-session");
  git(repo, "switch", "-q", "main");
  git(repo, "switch", "-q", "--detach", "private");
  expect(await session()).toBe("no-session");
  git(repo, "switch", "-q", "main");
  expect(await session()).toBe(id);
  git(repo, "switch", "-q", "--detach", "private");
  expect(await session()).toBe(id);
  git(repo, "switch", "-q", "private");
  expect(await session()).toBe("no-session");

  git(repo, "switch", "-q", "main");
  await save({ "a.txt": text("a", { 1: "mine" }) });
  git(repo, "stash", "-q");
  git(repo, "switch", "-qc", "feature");
  expect(await session()).toBe("no-session");
  git(repo, "stash", "pop", "-q");
  expect(await session()).toBe(id);
});

test("a session whose branch git has left shows as merged, and opens on that branch with its later commits", async () => {
  const { repo, api, save, session, squash } = await person();
  git(repo, "switch", "-qc", "feature");
  await save({ "one.txt": "1" });
  const [id, head] = [await session(), commit(repo)];
  git(repo, "push", "-qu", "origin", "feature");
  git(repo, "switch", "-q", "main");
  expect(await api.open({ session: id })).toMatchObject({ branch: "feature", head });
  expect(git(repo, "status", "--porcelain")).toBe("");

  git(repo, "switch", "-q", "main");
  expect(await session()).toBe("no-session");
  squash("feature");
  git(repo, "pull", "-q");
  expect(await api.sessions({})).toMatchObject([{ id, merged: true }]);
});

test("a detached HEAD and an unfinished merge get captures, and no autosave", async () => {
  const { repo, api, save, device, advance } = await person();
  write(device.home, { "config.toml": '[agents]\nautosave = "turn"\n' });
  await save({ "a.txt": text("a", { 1: "mine" }) });
  commit(repo);
  const turn = (files) => {
    write(repo, files);
    return api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  };
  git(repo, "switch", "-q", "--detach");
  expect(await turn({ "x.txt": "1" })).toEqual(
    expect.objectContaining({ checkpoint: null, capture: expect.any(String) }),
  );
  git(repo, "switch", "-q", "main");
  advance({ "a.txt": text("a", { 1: "theirs" }), "theirs.txt": "new" });
  expect(() => git(repo, "pull", "-q", "--no-rebase")).toThrow();
  expect(await turn({ "x.txt": "2" })).toEqual(
    expect.objectContaining({ checkpoint: null, capture: expect.any(String) }),
  );
  commit(repo, { "a.txt": text("a", { 1: "both" }) });
  const { checkpoint } = await turn({ "x.txt": "3" });
  expect((await api.show({ ref: checkpoint })).files.map(({ path }) => path)).toEqual(["a.txt", "x.txt"]);
});

test("a restore leaves another project's repository at the same path alone", async () => {
  const { here, repo, api, save } = await person();
  await save({ "new.txt": "1" });
  renameSync(repo, here.path("gone"));
  renameSync(here.repo({ README: "other" }, { name: "other", remote: false }), repo);
  await expect(api.restore({ ref: "@" })).rejects.toMatchObject({ code: "other-repository" });
  expect(tree(repo)).toEqual({ README: "other" });
});
