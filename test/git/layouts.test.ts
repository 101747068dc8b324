// The same day's work, in each of git's ways of keeping a repository and of naming its remote.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newPullRequestPage } from "../../src/git/publishing/forge.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";
import { opened, project } from "../update/rig.ts";
import { gitHas, gitStops } from "./rig.ts";

const clone = (here, bare, ...options) => {
  git(here.root, "clone", "-q", ...options, `file://${bare}`, "work");
  return here.path("work");
};
const linked = (here, main) => {
  git(main, "worktree", "add", "-q", "-b", "topic", here.path("linked"), "main");
  return here.path("linked");
};
const after = (repo, ...commands) => {
  for (const command of commands) git(repo, ...command.split(" "));
  return repo;
};

const LAYOUTS = {
  "packed refs, a split index and a remote that is not origin": (here, bare) =>
    after(
      clone(here, bare, "--origin=hub", "--config=core.splitIndex=true"),
      "pack-refs --all",
      "update-index --split-index",
    ),
  "a separate git directory and a shallow history": (here, bare) =>
    clone(here, bare, `--separate-git-dir=${here.path("elsewhere")}`, "--depth=1"),
  "a worktree of a bare clone": (here, bare) => linked(here, clone(here, bare, "--bare")),
  ...(gitHas(48) && {
    "a reftable, in a worktree with relative paths": (here, bare) =>
      linked(here, clone(here, bare, "--ref-format=reftable", "--config=worktree.useRelativePaths=true")),
  }),
};

test.for(Object.keys(LAYOUTS))("with %s, a session saves, restores, updates and publishes", async (layout) => {
  const here = world();
  const { repo: source, advance } = project(here, { "a.txt": "one\n" });
  const repo = LAYOUTS[layout](here, `${source}.git`);
  const { api, save } = await opened(here.device(), repo);
  const first = await save({ "b.txt": "work\n" });
  await save({ "b.txt": null, "c.txt": "more\n" });
  await api.restore({ ref: first });
  const tip = advance({ "a.txt": "two\n" });
  expect(await api.update()).toMatchObject({ base: "main", anchor: tip, head: { moved: true } });
  expect([tree(repo), git(repo, "status", "--short")]).toEqual([{ "a.txt": "two\n", "b.txt": "work\n" }, "?? b.txt"]);
  const { commit: merged } = await api.publish({ merge: true });
  expect(git(`${source}.git`, "rev-parse", "main", "main^")).toBe(`${merged}\n${tip}`);
});

if (gitHas(45)) {
  test("with a reftable, a stopped cherry-pick keeps a session from opening, and a nested commit is seen", async () => {
    const here = world();
    const repo = here.repo({ "a.txt": "one\n" }, { init: ["--ref-format=reftable"] });
    const inner = here.repo({ "x.txt": "x\n" }, { name: "repo/inner", remote: false, init: ["--ref-format=reftable"] });
    const { api, save } = await opened(here.device(), repo);
    await save({ "b.txt": "work\n" });
    await api.doctor();
    await api.status();
    git(inner, "update-ref", "HEAD", git(inner, "commit-tree", "-m", "next", "HEAD^{tree}"));
    expect((await api.status()).changes).toEqual([{ path: "inner", status: "modified" }]);

    const { session } = await api.status();
    await api.close();
    const picked = commit(repo, { "a.txt": "two\n" });
    commit(repo, { "a.txt": "three\n" });
    gitStops(repo, "cherry-pick", picked);
    await expect(api.open({ session })).rejects.toMatchObject({ code: "repository-busy" });
  });
}

test("a shorthand remote is given to other devices in full, and a mirror or another spelling is the same remote", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const { repo } = project(here, { "a.txt": "one\n" });
  const rewrite = (device, from, to, key = "insteadOf") =>
    appendFileSync(join(device.userHome, ".gitconfig"), `[url "${to}"]\n${key} = ${from}\n`);
  rewrite(ann, "work:", `file://${here.root}/`);
  git(here.root, "clone", "-q", "--bare", repo, "pushed/repo.git");
  rewrite(ann, "work:", `${here.root}/pushed/`, "pushInsteadOf");
  git(repo, "remote", "set-url", "origin", "work:repo.git");
  const { api, save } = await opened(ann, repo);
  await save({ "b.txt": "work\n" });
  const { branch, commit: published } = await api.publish();
  expect(git(here.path("pushed/repo.git"), "rev-parse", branch)).toBe(published);
  await api.sync();
  const { path } = await bob.json(here.root, "open", (await api.status()).session, "second");
  expect(git(path, "remote", "get-url", "origin")).toBe(`file://${repo}.git`);

  const [hosted, unrelated] = ["hosted", "unrelated"].map((name) => here.repo({ [name]: `${name}\n` }, { name }));
  rewrite(ann, "https://forge.invalid/team/", `${here.root}/`);
  rewrite(ann, "git@forge.invalid:team/", `${here.root}/`);
  git(hosted, "remote", "set-url", "origin", "https://forge.invalid/team/hosted.git");
  write(hosted, { "b.txt": "work\n" });
  await api.save({ cwd: hosted });
  const { session, dependsOnRemote } = await api.status({ cwd: hosted });
  for (const { remote } of dependsOnRemote) expect(remote).toBe("https://forge.invalid/team/hosted.git");
  await api.close({ cwd: hosted });
  await expect(api.open({ cwd: unrelated, session })).rejects.toMatchObject({ code: "wrong-directory" });
  git(unrelated, "remote", "set-url", "origin", "git@forge.invalid:team/hosted");
  git(unrelated, "config", "protocol.allow", "never");
  await api.open({ cwd: unrelated, session });
  expect(read(unrelated, "b.txt")).toBe("work\n");
});

test("in a fork, the base is the upstream's that main follows, and the work goes to the fork", async () => {
  const here = world();
  const { repo: source, advance } = project(here, { "a.txt": "one\n" });
  git(here.root, "clone", "-q", "--bare", `${source}.git`, "fork.git");
  const repo = clone(here, here.path("fork.git"));
  const [ann, forked] = [here.device(), git(repo, "rev-parse", "HEAD")];
  const pulled = advance({ "theirs.txt": "theirs\n" });
  after(repo, `remote add upstream ${source}.git`, "fetch -q upstream", "switch -qc fix upstream/main");
  const { api, save } = await opened(ann, repo);
  await save({ "b.txt": "work\n" });
  expect((await api.status()).anchor).toBe(pulled);

  git(repo, "branch", "-q", "--set-upstream-to=upstream/main", "main");
  const tip = advance({ "a.txt": "two\n" });
  expect(await api.update()).toMatchObject({ anchor: tip });
  expect((await api.diff({ from: "base" })).files).toMatchObject([{ path: "b.txt" }]);
  const { remote, branch } = await api.publish();
  expect([remote, git(here.path("fork.git"), "rev-parse", `${branch}^`, "main")]).toEqual([
    "origin",
    `${tip}\n${forked}`,
  ]);
  expect(await ann.text(repo, "publish", "--merge")).toMatch(/moved main on origin; to get the work into upstream/);
  expect(git(`${source}.git`, "for-each-ref", "--format=%(objectname)")).toBe(tip);
});

test("a fork's pull request is opened on its upstream", () => {
  const draft = {
    remote: "git@github.com:ann/app.git",
    upstream: "https://github.com/team/app",
    branch: "a/b",
    base: "main",
  };
  expect(newPullRequestPage(draft)).toBe("https://github.com/team/app/compare/main...ann:a/b?expand=1");
});
