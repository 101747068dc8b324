import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, renameSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { git, read, tree, world, write } from "../support/world.ts";
import { opened, project, text } from "./rig.ts";

/** A `git` that can run a script just before one merge, with the daemon's id as `$1`: a fault at a known moment. */
function interruptibleGit(here) {
  const [real, script] = [execFileSync("sh", ["-c", "command -v git"]).toString().trim(), here.path("fault")];
  const hook = `case " $* " in *" merge-tree "*) mv ${script} ${script}.run 2>/dev/null && sh ${script}.run $PPID;; esac`;
  write(here.root, { "bin/git": `#!/bin/sh\n${hook}\nexec ${real} "$@"\n` }, 0o755);
  const atNextMerge = (commands) => write(here.root, { fault: commands });
  return { PATH: `${here.path("bin")}:${process.env.PATH}`, atNextMerge };
}

/** One session, open on two devices, with a clean checkpoint, one that will conflict, and a third. */
async function shared(context, kind = "folder") {
  const here = world();
  const [store, { PATH, atNextMerge }] = [await here.store(context, kind), interruptibleGit(here)];
  const { ann, bob } = await here.pair({ ...store, env: { ...store.env, PATH } });
  const made = project(here, { a: text("a"), b: text("b") });
  const annAt = await opened(ann, made.repo);
  const ids = [
    await annAt.save({ one: "1\n" }),
    await annAt.save({ a: text("a", { 1: "mine" }) }),
    await annAt.save({ three: "3\n" }),
  ];
  const { session } = await annAt.api.status();
  await annAt.api.sync();
  const clone = here.clone(made.repo);
  const bobAt = await opened(bob, clone);
  await bobAt.api.open({ session });
  /** Stands for the minute after which a silent holder's lease lapses: its age is read from the store's times. */
  const lapse = () => {
    const [folder, then] = [join(store.url, "leases", session), new Date(Date.now() - 60_000)];
    for (const name of readdirSync(folder)) utimesSync(join(folder, name), then, then);
  };
  return {
    here,
    ...made,
    ann: Object.assign(ann, annAt),
    bob: Object.assign(bob, bobAt),
    clone,
    ids,
    store,
    lapse,
    atNextMerge,
  };
}

test.for(["folder", "ceph"])(
  "a second device is refused until the first cancels, and then finishes the rest (%s)",
  async (kind, context) => {
    const { ann, bob, repo, clone, advance, ids } = await shared(context, kind);
    const tip = advance({ a: text("a", { 1: "base" }) });
    expect(await ann.api.update()).toMatchObject({ state: "conflicts", done: 1, pending: 2 });
    const refused = await bob.fails(clone, "update");
    expect(refused).toMatchObject({ status: 4, code: "lease-held", message: expect.stringContaining("ann-device") });

    const late = await bob.save({ late: "late\n" });
    await bob.api.sync();
    expect((await bob.api.log()).filter(({ pending }) => pending).map(({ id }) => id)).toEqual([...ids.slice(1), late]);
    expect(await ann.json(repo, "update", "--cancel")).toMatchObject({ state: "unfinished", done: 1 });

    expect(await bob.api.update()).toMatchObject({
      state: "conflicts",
      replayed: 0,
      stoppedAt: { checkpoint: ids[1] },
    });
    await bob.api.resolve({ path: "a", take: "yours" });
    expect(await bob.api.update({ continue: true })).toMatchObject({ state: "done", replayed: 3, anchor: tip });
    expect(await ann.api.update()).toMatchObject({ state: "done", replayed: 0, moved: true, head: { moved: true } });
    expect({ ...tree(repo), late: "late\n" }).toEqual(tree(clone));
  },
);

test("the lease of a killed holder lapses, and another device finishes", async (context) => {
  const { ann, bob, repo, advance, lapse } = await shared(context);
  advance({ a: text("a", { 1: "base" }) });
  await ann.api.update();
  await ann.kill();
  await expect(bob.api.update()).rejects.toMatchObject({ code: "lease-held" });
  lapse();
  await bob.api.update();
  await bob.api.resolve({ path: "a", take: "theirs" });
  expect(await bob.api.update({ continue: true })).toMatchObject({ state: "done", replayed: 2 });
  expect(await ann.json(repo, "update", "--continue")).toMatchObject({ done: 3, pending: 0, conflicts: [] });
  expect(read(repo, "a")).toBe(text("a", { 1: "base" }));
});

test("a holder that is stopped in the midst of its walk, past its lease, cannot change the result", async (context) => {
  const { here, ann, bob, repo, clone, advance, ids, lapse, atNextMerge } = await shared(context);
  advance({ a: text("a", { 1: "base" }) });
  await ann.api.update();
  await ann.api.resolve({ path: "a", text: "ann's decision\n" });

  const pid = await ann.pid();
  onTestFinished(() => void process.kill(pid, "SIGCONT"));
  atNextMerge(`kill -STOP $1; touch ${here.path("stopped")}`);
  const woken = ann.api.update({ continue: true }).catch((error) => error);
  await expect.poll(() => existsSync(here.path("stopped"))).toBe(true);

  lapse();
  await bob.api.update();
  await bob.api.resolve({ path: "a", text: "bob's decision\n" });
  expect(await bob.api.update({ continue: true })).toMatchObject({ state: "done" });
  process.kill(pid, "SIGCONT");
  expect(await woken).toMatchObject({ code: "lease-lost" });

  expect(await ann.api.update()).toMatchObject({ state: "done", replayed: 0 });
  await bob.api.sync();
  for (const { api } of [ann, bob]) await api.restore({ ref: ids[1] });
  expect([read(repo, "a"), read(clone, "a")]).toEqual(["bob's decision\n", "bob's decision\n"]);
});

test("a cancel, a lost store and a crash in the midst of the walk each leave checkpoints whole or pending", async (context) => {
  const { here, ann, repo, advance, store, atNextMerge } = await shared(context);
  const before = tree(repo);
  advance({ b: "base\n" });
  const expectUnfinished = async () => {
    const { update, changes } = await ann.api.status();
    expect([update.state, update.done + update.pending, changes, tree(repo)]).toEqual(["unfinished", 3, [], before]);
  };

  atNextMerge(`touch ${here.path("waiting")}; until [ -e ${here.path("go")} ]; do sleep 0.05; done`);
  onTestFinished(() => write(here.root, { go: "" }));
  const cancelled = ann.api.update().catch((error) => error);
  await expect.poll(() => existsSync(here.path("waiting"))).toBe(true);
  const cancelling = ann.api.cancelUpdate();
  expect((await ann.api.status()).update.state).toBe("running");
  write(here.root, { go: "" });
  await cancelling;
  expect(await cancelled).toMatchObject({ code: "cancelled" });
  await expectUnfinished();

  atNextMerge(`mv ${store.url} ${store.url}.away`);
  await expect(ann.api.update()).rejects.toMatchObject({ code: expect.stringMatching(/^store-/) });
  renameSync(`${store.url}.away`, store.url);
  await expectUnfinished();

  atNextMerge("kill -KILL $1");
  expect((await ann.run(repo, "update")).status).toBe(1);
  await expectUnfinished();
  expect(await ann.api.update()).toMatchObject({ state: "done", done: 3 });
  expect(tree(repo)).toEqual({ ...before, b: "base\n" });
});

test("an anchor that a force-push took from the remote travels through the store", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const { repo, upstream, advance } = project(here, { a: text("a") });
  advance({ doomed: "doomed\n" });
  git(repo, "pull", "-q", "origin", "main");
  const { api, save } = await opened(ann, repo);
  await save({ mine: "mine\n" });
  git(upstream, "reset", "-q", "--hard", "HEAD~");
  const tip = advance({ fresh: "fresh\n" });
  git(`${repo}.git`, "gc", "-q", "--prune=now");
  expect(await api.checkBase()).toMatchObject({ tip, behind: true });
  await api.sync();

  const clone = here.clone(repo);
  const there = await bob.api(clone);
  await there.open({ session: (await api.status()).session });
  expect(tree(clone)).toEqual(tree(repo));
  expect(await there.update()).toMatchObject({ anchor: tip, state: "done", head: { moved: true } });
  expect(tree(clone)).toEqual({ a: text("a"), fresh: "fresh\n", mine: "mine\n" });
});
