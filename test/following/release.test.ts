import { spawnSync } from "node:child_process";
import { expect, onTestFinished, test } from "vitest";
import { releaseOne } from "../support/release.ts";
import { commit, git, tree, world, write } from "../support/world.ts";
import { at, FILES, person, shown, text } from "./rig.ts";

/** Runs release 1 as `device`. Every command must succeed. */
function asRelease(context, device) {
  const cli = releaseOne(context);
  const run = (cwd, ...args) =>
    spawnSync(process.execPath, [cli, "--json", ...args], { cwd, env: device.env, encoding: "utf8" });
  onTestFinished(() => void run("/", "daemon", "stop"));
  return (cwd, ...args) => {
    const { status, stdout, stderr } = run(cwd, ...args);
    expect(status, `${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return JSON.parse(stdout);
  };
}

test("a device on release 1 opens and updates a session that followed git, and its gc keeps the commits", async (context) => {
  const here = world();
  const [ann, cy] = [here.device("ann"), here.device("cy")];
  const old = asRelease(context, here.device("old"));
  await ann.json(here.root, "init", "--store", here.store().url);
  old(here.root, "join", (await ann.json(here.root, "invite")).code);
  const { repo, api, save, advance, pull, session } = await person(here, ann);
  const began = git(repo, "rev-parse", "HEAD");
  git(repo, "switch", "-qc", "feature");
  await save({ "one.txt": "1" });
  commit(repo, {}, "one");
  advance({ "theirs.txt": "new" });
  pull();
  const second = await save({ "two.txt": "2" });
  commit(repo, {}, "two");
  await save();
  await api.sync({});

  const [id, clone] = [await session(), here.clone(repo, "old-clone")];
  old(clone, "open", id);
  expect(tree(clone)).toEqual(tree(repo));
  expect(old(clone, "show", second).files.map(({ path }) => path)).toEqual(["two.txt"]);
  expect(old(clone, "log", "--session", id)).toHaveLength(2);
  old(clone, "gc", "--grace-days", "0");
  old(clone, "gc", "--grace-days", "0");

  await cy.json(here.root, "join", (await ann.json(here.root, "invite")).code);
  const third = await at(cy, here.clone(repo, "third"));
  await third.api.open({ session: id });
  expect(shown(third.root)).toEqual(shown(repo));
  expect((await api.base({})).commit).toBe(began);

  advance({ "theirs.txt": null });
  expect(old(clone, "update")).toMatchObject({ state: "done" });
  expect(tree(clone)).toEqual({ ...FILES, "one.txt": "1", "two.txt": "2" });
  expect(await api.update({})).toMatchObject({ state: "done" });
  expect(tree(repo)).toEqual(tree(clone));
});

test("a session that release 1 saved goes on working, and follows git from then on", async (context) => {
  const here = world();
  const device = here.device();
  const old = asRelease(context, device);
  const repo = here.repo(FILES);
  const mate = here.clone(repo, "mate");
  git(repo, "switch", "-qc", "feature");
  commit(repo, { "a.txt": text("a", { 1: "mine" }) });
  const { id, session } = old(repo, "save");
  old("/", "daemon", "stop");
  commit(mate, { "theirs.txt": "new" });
  git(mate, "push", "-q");
  git(repo, "pull", "-q", "--rebase", "origin", "main");

  const now = await at(device, repo);
  expect(await now.api.status({})).toMatchObject({ session, checkpoint: id, changes: [] });
  await now.save({ "more.txt": "1" });
  await now.api.restore({ ref: id });
  expect(tree(repo)).toEqual({ ...FILES, "a.txt": text("a", { 1: "mine" }), "theirs.txt": "new" });
  git(repo, "switch", "-q", "main");
  write(repo, { "other.txt": "1" });
  expect((await now.api.save({})).session).not.toBe(session);
});
