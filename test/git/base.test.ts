import { expect, test } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";
import { opened, project, solo } from "../update/rig.ts";

const branches = (repo) => git(`${repo}.git`, "for-each-ref", "--format=%(refname:short)").split("\n");

test("a base that was renamed is named everywhere, is not made again, and `update --base` follows it", async () => {
  const { ann, repo, upstream, api, save } = await solo({ "a.txt": "one\n" });
  await save({ "b.txt": "work\n" });
  git(`${repo}.git`, "branch", "-m", "main", "trunk");
  const named = /main is no longer on origin: it seems to have been renamed to trunk.*update --base trunk/s;
  await expect.poll(() => ann.text(repo, "status")).toMatch(named);
  expect((await api.doctor()).checks).toContainEqual(
    expect.objectContaining({ name: "base", status: "warning", hint: expect.stringContaining("--base trunk") }),
  );
  const gone = { code: "no-base", hint: expect.stringContaining("update --base trunk") };
  await expect(api.update()).rejects.toMatchObject(gone);
  await expect(api.publish({ merge: true })).rejects.toMatchObject(gone);
  await expect(api.publish({ pr: true })).rejects.toMatchObject(gone);
  expect(branches(repo)).toEqual(["trunk"]);
  expect(await ann.text(repo, "publish")).toMatch(named);

  await expect(api.update({ base: "nowhere" })).rejects.toMatchObject({ code: "unknown-branch" });
  expect(await ann.json(repo, "update", "--base", "origin/trunk")).toMatchObject({ base: "trunk", replayed: 0 });
  expect(await ann.text(repo, "status")).not.toMatch(/no longer/);
  const tip = commit(upstream, { "c.txt": "theirs\n" });
  git(upstream, "push", "-q", "origin", "HEAD:trunk");
  expect(await api.update()).toMatchObject({ base: "trunk", anchor: tip });
  const { commit: merged } = await api.publish({ merge: true });
  expect([branches(repo), git(`${repo}.git`, "rev-parse", "trunk")]).toEqual([["trunk", "waymark/repo"], merged]);
});

test("a base that is gone is known after `git fetch --prune` has removed every trace of it", async () => {
  const { repo, api, save } = await solo({ "a.txt": "one\n" });
  await save({ "b.txt": "work\n" });
  git(`${repo}.git`, "branch", "-m", "main", "trunk");
  git(repo, "fetch", "-q", "--prune");
  const gone = { code: "no-base", message: expect.stringContaining("the default branch there is trunk") };
  await expect(api.update()).rejects.toMatchObject(gone);
  await expect(api.publish({ merge: true })).rejects.toMatchObject(gone);
});

test("when a base is deleted, the session moves to another with its own work alone", async () => {
  const here = world();
  const { repo, upstream } = project(here, { "a.txt": "one\n" });
  commit(upstream, { "abandoned.txt": "a colleague's\n" });
  git(upstream, "push", "-q", "origin", "HEAD:stacked");
  git(repo, "fetch", "-q");
  git(repo, "switch", "-q", "stacked");
  const { api, save } = await opened(here.device(), repo);
  await api.new({ base: "stacked" });
  await save({ "b.txt": "work\n" });
  git(`${repo}.git`, "branch", "-D", "stacked");
  await expect(api.update()).rejects.toMatchObject({ hint: expect.stringContaining("update --base main") });
  expect(await api.update({ base: "main" })).toMatchObject({ base: "main", replayed: 1 });
  expect(tree(repo)).toEqual({ "a.txt": "one\n", "b.txt": "work\n" });
});

test("a base that was never pushed is followed locally, and `--merge` makes one only on an empty remote", async () => {
  const here = world();
  const repo = here.repo();
  git(repo, "branch", "private");
  const { api, save } = await opened(here.device(), repo);
  await api.new({ base: "private" });
  await save({ "b.txt": "work\n" });
  expect(await api.update()).toMatchObject({ base: "private", state: "done" });
  await expect(api.publish({ merge: true })).rejects.toMatchObject({ code: "no-base" });
  expect(branches(repo)).toEqual(["main"]);

  const fresh = here.repo({ "new.txt": "new\n" }, { name: "fresh", remote: false });
  git(here.root, "init", "-q", "--bare", "-b", "main", "fresh.git");
  git(fresh, "remote", "add", "origin", `${fresh}.git`);
  write(fresh, { "b.txt": "work\n" });
  await api.save({ cwd: fresh });
  const published = await api.publish({ cwd: fresh, merge: true });
  expect(git(`${fresh}.git`, "rev-parse", "main")).toBe(published.commit);
});

test.for(["after", "before"])(
  "a base that is rewound %s the session begins is named, and stays rewound",
  async (when) => {
    const here = world();
    const { repo, advance } = project(here, { "a.txt": "one\n" });
    const [ann, kept] = [here.device(), git(repo, "rev-parse", "HEAD")];
    advance({ "leaked.txt": "a key\n" });
    git(repo, "pull", "-q", "origin", "main");
    const rewind = () => {
      git(`${repo}.git`, "update-ref", "refs/heads/main", kept);
      git(repo, "fetch", "-q");
    };
    const { api, save } = await opened(ann, repo);
    if (when === "before") rewind();
    await save({ "b.txt": "work\n" });
    if (when === "after") rewind();
    const rewritten = { code: "behind-base", message: expect.stringContaining("main was rewritten on origin") };
    await expect(api.publish({ merge: true })).rejects.toMatchObject(rewritten);
    expect(await ann.text(repo, "status")).toMatch(/main was rewritten on origin/);
    expect(await ann.text(repo, "update")).toMatch(/main was rewritten on origin/);
    const { commit: merged } = await api.publish({ merge: true });
    expect(git(`${repo}.git`, "ls-tree", "--name-only", "main")).toBe("a.txt\nb.txt");

    git(`${repo}.git`, "update-ref", "refs/heads/main", kept);
    await expect(api.publish({ merge: true })).rejects.toMatchObject({
      message: expect.stringContaining("was rewound"),
    });
    expect(git(`${repo}.git`, "rev-parse", "main", "waymark/repo")).toBe(`${kept}\n${merged}`);
  },
);

test.for([
  ["rewound", (first) => `update-ref refs/heads/main ${first}`],
  ["deleted", () => "update-ref -d refs/heads/main"],
])("a base that is %s while `--merge` is pushing is left so", async ([, meanwhile]) => {
  const here = world();
  const { repo, advance } = project(here, { "a.txt": "one\n" });
  const first = git(repo, "rev-parse", "HEAD");
  const second = advance({ "a.txt": "two\n" });
  git(repo, "pull", "-q", "origin", "main");
  const { api, save } = await opened(here.device(), repo);
  await save({ "b.txt": "work\n" });
  write(`${repo}.git`, { "hooks/post-receive": `#!/bin/sh\ngit ${meanwhile(first)}\n` }, 0o755);
  await expect(api.publish({ merge: true })).rejects.toMatchObject({ code: "branch-moved" });
  expect(git(`${repo}.git`, "for-each-ref", "--contains", second, "refs/heads/main")).toBe("");
  expect(read(repo, "b.txt")).toBe("work\n");
});
