import { statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Repository } from "../../src/git/repository/repository.ts";
import { commit, git, world } from "../support/world.ts";
import { gitHas, gitStops, REF_STORAGES, tracedGit } from "./rig.ts";

async function begin(init) {
  const w = world();
  const repo = w.repo({ "a.txt": "one\n" }, { init, remote: false });
  const traced = tracedGit(w.path("trace"));
  return { w, repo, ...traced, repository: await Repository.at(traced.git, repo) };
}

const idleOn = (repo, branch) => ({ branch, head: git(repo, "rev-parse", "--verify", "HEAD"), busy: false });

describe.for(REF_STORAGES)("with refs in %s", ([, init]) => {
  test("the state follows commits, switches, renames and packing, in each worktree", async () => {
    const { w, repo, repository, git: own } = await begin(init);
    git(repo, "worktree", "add", "-q", "-b", "linked", w.path("linked"));
    const linked = await Repository.at(own, w.path("linked"));
    const steps = [
      ["main", "commit", "--allow-empty", "-m", "two"],
      ["main", "pack-refs", "--all"],
      ["main", "reset", "--soft", "HEAD~"],
      ["fix/é.1", "switch", "-c", "fix/é.1"],
      ["v1", "branch", "-m", "v1"],
      ["v1", "tag", "v1"],
      [null, "switch", "--detach"],
      ["main", "switch", "main"],
    ];
    for (const [branch, ...step] of steps) {
      git(repo, ...step);
      expect(await repository.headState(), step.join(" ")).toEqual(idleOn(repo, branch));
    }
    expect(await linked.headState()).toEqual(idleOn(linked.root, "linked"));
    git(repo, "update-ref", "refs/heads/linked", commit(repo));
    expect(await linked.headState()).toEqual(idleOn(repo, "linked"));
    git(linked.root, "switch", "--orphan", "empty");
    expect(await linked.headState()).toEqual({ branch: "empty", head: null, busy: false });
  });

  test("it is busy from when git stops until the operation ends", async () => {
    const { w, repo, repository } = await begin(init);
    git(repo, "switch", "-c", "side");
    const theirs = commit(repo, { "a.txt": "side\n" });
    commit(repo, { "b.txt": "side\n" });
    writeFileSync(w.path("patch"), `${git(repo, "format-patch", "--stdout", "-1", theirs)}\n`);
    git(repo, "switch", "main");
    commit(repo, { "a.txt": "main\n" });
    const stops = [
      ["merge", "side"],
      ["rebase", "side"],
      ["rebase", "--apply", "side"],
      ["cherry-pick", theirs],
      ["revert", theirs],
      ["am", w.path("patch")],
    ];
    for (const [command, ...args] of stops) {
      expect(await repository.headState()).toEqual(idleOn(repo, "main"));
      gitStops(repo, command, ...args);
      expect([(await repository.headState()).busy, await repository.operation()]).toEqual([true, command]);
      git(repo, command, "--abort");
    }
    gitStops(repo, "cherry-pick", "main..side");
    commit(repo, { "a.txt": "both\n" });
    expect((await repository.headState()).busy).toBe(true);
    git(repo, "cherry-pick", "--quit");
    git(repo, "bisect", "start");
    expect(await repository.operation()).toBe("bisect");
    git(repo, "bisect", "reset");
    expect(await repository.headState()).toEqual(idleOn(repo, "main"));
  });

  test("asking again runs no git, even after `git add`", async () => {
    const { repo, git: own, commands, repository } = await begin(init);
    git(repo, "pack-refs", "--all");
    await repository.headState();
    writeFileSync(join(repo, "b.txt"), "new\n");
    git(repo, "add", "b.txt");
    const again = await Repository.at(own, repo);
    const before = commands();
    expect(before).not.toEqual([]);
    expect([await again.headState(), await again.branch()]).toEqual([idleOn(repo, "main"), "main"]);
    expect(commands()).toEqual(before);
  });
});

test("a branch that is an alias, or a `HEAD` that is a symlink, is followed", async () => {
  const { repo, repository } = await begin(REF_STORAGES[0][1]);
  git(repo, "symbolic-ref", "refs/heads/alias", "refs/heads/main");
  git(repo, "-c", "core.preferSymlinkRefs=true", "symbolic-ref", "HEAD", "refs/heads/alias");
  expect(await repository.headState()).toEqual(idleOn(repo, "main"));
  commit(repo);
  expect(await repository.headState()).toEqual(idleOn(repo, "main"));
});

test("a ref that is rewritten in place, with its size and time kept, is seen", async () => {
  const { repo, repository } = await begin([]);
  const first = git(repo, "rev-parse", "HEAD");
  commit(repo);
  await repository.headState();
  const file = join(repo, ".git/refs/heads/main");
  const { atime, mtime } = statSync(file);
  writeFileSync(file, `${first}\n`);
  utimesSync(file, atime, mtime);
  expect((await repository.headState()).head).toBe(first);
});

if (gitHas(54)) {
  test("refs that are kept outside the git directory are followed", async () => {
    const { w, repo, repository } = await begin([]);
    git(w.root, "clone", "-q", "--mirror", repo, "refs");
    git(repo, "config", "core.repositoryFormatVersion", "1");
    git(repo, "config", "extensions.refStorage", `files://${w.path("refs")}`);
    await repository.headState();
    git(repo, "switch", "-c", "next");
    expect(await repository.headState()).toEqual(idleOn(repo, "next"));
  });
}
