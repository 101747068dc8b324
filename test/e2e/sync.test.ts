import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { systemClock } from "../../src/runtime/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { decryptStore } from "../support/decrypt.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";

/** The store as the tests reach it, with a switch that cuts the devices off from it. */
async function storeFor(w, context, kind) {
  const store = await w.store(context, kind);
  const raw = openStore(store.location ?? { kind: "folder", path: store.url }, { clock: systemClock });
  context.onTestFinished(() => raw.close());
  const unplug = (off) => {
    if (store.proxy) store.proxy.fault = () => (off ? "reset" : undefined);
    else renameSync(...(off ? [store.url, `${store.url}-away`] : [`${store.url}-away`, store.url]));
  };
  return { ...store, raw, unplug };
}

const shape = (entries) =>
  entries.map(({ id, parent, title, description, labels, author }) => ({
    id,
    parent,
    title,
    description,
    labels,
    author,
  }));

describe.for(["folder", "s3"])("on a %s store", (kind) => {
  test("a checkpoint reaches a second device by itself, and opens there byte for byte", async (context) => {
    const w = world();
    const { ann, bob } = await w.pair(await storeFor(w, context, kind));
    const repo = w.repo({ "a.txt": "one\n", "gone.txt": "x\n" });
    rmSync(join(repo, "gone.txt"));
    write(repo, { "a.txt": "edited\r\n", "日本/new.bin": randomBytes(9 * 2 ** 20) });
    write(repo, { "run.sh": "#!/bin/sh\n" }, 0o755);
    symlinkSync("a.txt", join(repo, "link"));
    const first = await ann.json(repo, "save", "from ann");

    const bobs = await bob.api();
    await expect.poll(async () => (await bobs.sessions()).map(({ id }) => id)).toEqual([first.session]);
    const opened = await bob.json(w.root, "open", "repo", "copy");
    expect(opened).toMatchObject({ session: first.session, checkpoint: first.id, path: w.path("copy") });
    expect(tree(opened.path)).toEqual(tree(repo));
    expect(git(opened.path, "status", "--porcelain")).toBe(git(repo, "status", "--porcelain"));

    write(opened.path, { "a.txt": "from bob\n" });
    const second = await bob.json(opened.path, "save", "from bob");
    const anns = await ann.api(repo);
    await expect
      .poll(async () => (await anns.status()).newer)
      .toMatchObject({ id: second.id, author: "bob-user", device: "bob-device" });
    expect(await ann.text(repo, "status")).toContain("A newer checkpoint has arrived");
    expect(read(repo, "a.txt")).toBe("edited\r\n");
    await anns.restore({ ref: second.id });
    expect(tree(repo)).toEqual(tree(opened.path));
    expect(await anns.status()).toMatchObject({ newer: null, sync: { localOnly: false } });
    expect(await anns.devices()).toMatchObject([
      { name: "ann-device", current: true, revoked: false },
      { name: "bob-device", current: false, revoked: false },
    ]);
  });

  test("two devices save offline, say why they are not synced, and converge by themselves after a crash", async (context) => {
    const w = world();
    const { ann, bob, store } = await w.pair(await storeFor(w, context, kind));
    const repo = w.repo();
    const clone = w.clone(repo);
    const [anns, bobs] = [await ann.api(repo), await bob.api(clone)];
    const root = await anns.save({ description: "shared words" });
    await anns.sync();
    await bobs.open({ session: root.session });

    store.unplug(true);
    write(repo, { "a.txt": "ann\n" });
    write(clone, { "a.txt": "bob\n" });
    const [annTip, bobTip] = [await anns.save({ title: "ann's" }), await bobs.save({ title: "bob's" })];
    await anns.edit({ ref: root.id, title: "ann's title", description: "first, shared words" });
    await bobs.edit({ ref: root.id, title: "bob's title", description: "shared words, last" });
    expect((await ann.fails(repo, "sync")).code).toMatch(/^store-(missing|unreachable)$/);
    expect(await anns.status()).toMatchObject({
      unsynced: 1,
      sync: { problems: [{ code: expect.stringMatching(/^store-/) }] },
    });
    expect(await ann.text(repo, "status")).toMatch(/1 save not synced.*\nSync is held up/);

    await ann.kill();
    store.unplug(false);
    await expect.poll(async () => [(await anns.log()).length, (await bobs.log()).length]).toEqual([3, 3]);
    await expect.poll(async () => (await anns.status()).unsynced + (await bobs.status()).unsynced).toBe(0);
    await Promise.all([anns.sync(), bobs.sync()]);
    const entries = shape(await anns.log());
    expect(shape(await bobs.log())).toEqual(entries);
    expect(entries.slice(1).map(({ parent }) => parent)).toEqual([root.id, root.id]);
    expect(entries[0].description).toBe("first, shared words, last");
    await anns.restore({ ref: bobTip.id });
    await bobs.restore({ ref: annTip.id });
    expect([read(repo, "a.txt"), read(clone, "a.txt")]).toEqual(["bob\n", "ann\n"]);
  });

  test("the store shows no name or content, and holds no byte of a capture even once decrypted", async (context) => {
    const w = world();
    const { ann, store, recoveryPhrase } = await w.pair(await storeFor(w, context, kind), "--space", "secret-team");
    ann.configure("[captures]\nquiet-seconds = 0.05");
    const repo = w.repo({ "a.txt": "one\n" }, { name: "secret-project" });
    git(repo, "remote", "set-url", "origin", "https://me:secret-token@127.0.0.1:1/secret-project.git");
    git(repo, "checkout", "-qb", "secret-branch");
    const api = await ann.api(repo);
    await api.new({ space: "secret-team" });
    const filler = randomBytes(4000).toString("hex");
    write(repo, { "secret-name.txt": `secret-content\n${filler}\n` });
    const saved = await api.save({
      title: "secret-title",
      description: "secret-description",
      labels: ["secret-label"],
    });

    // Nearly the same as what is saved next, so that git would like to use it as a delta's base.
    write(repo, {
      "secret-name.txt": `secret-content\n${filler}\nsaved later\ncapture-only-line\n`,
      "capture-only-name": "capture-only-file",
    });
    await expect.poll(async () => (await api.log({ all: true })).length).toBeGreaterThan(1);
    const { wip } = await api.restore({ ref: saved.id });
    write(repo, { "secret-name.txt": `secret-content\n${filler}\nsaved later\n` });
    await api.save();
    await api.sync();

    const names = [
      "secret",
      "ann-user",
      "bob-user",
      "ann-device",
      "bob-device",
      "example.com",
      "a.txt",
      saved.id,
      saved.session,
    ];
    for (const { key } of await store.raw.list("")) {
      const seen = `${key}\n${Buffer.from(await store.raw.get(key)).toString("latin1")}`;
      for (const name of names) expect(seen, key).not.toContain(name);
    }
    const plain = await decryptStore(store.raw, recoveryPhrase, w.clone(repo, "reader"));
    for (const text of [
      "secret-title",
      "secret-content",
      "secret-name.txt",
      "saved later",
      "127.0.0.1:1/secret-project",
    ])
      expect(plain).toContain(text);
    for (const text of ["capture-only", wip, "secret-token"]) expect(plain).not.toContain(text);
  });

  test("an altered or swapped blob is refused by name, and no file changes", async (context) => {
    const w = world();
    const { ann, bob, store } = await w.pair(await storeFor(w, context, kind));
    ann.configure('[sync]\nupload-anchor = "when-needed"');
    const repo = w.repo();
    const clone = w.clone(repo);
    const api = await ann.api(repo);
    for (const text of ["two\n", "three\n"]) {
      write(repo, { "a.txt": text });
      await api.save();
    }
    await api.sync();
    const [key, other] = (await store.raw.list("blobs/")).map((object) => object.key);
    const original = await store.raw.get(key);
    for (const forged of [original.map((byte, at) => (at === 40 ? byte ^ 1 : byte)), await store.raw.get(other)]) {
      await store.raw.put(key, forged);
      expect(await bob.fails(clone, "open", "repo")).toMatchObject({
        status: 1,
        code: "store-tampered",
        message: expect.stringContaining(key),
      });
      expect(tree(clone)).toEqual({ "a.txt": "one\n" });
    }
    await store.raw.put(key, original);
    await bob.json(clone, "open", "repo");
    expect(read(clone, "a.txt")).toBe("three\n");
  });

  test("`init` moves what was saved in the default store", async (context) => {
    const w = world();
    const store = await storeFor(w, context, kind);
    const [ann, bob, repo] = [w.device("ann"), w.device("bob", store.env), w.repo()];
    write(repo, { "a.txt": "before init\n" });
    const { session } = await ann.json(repo, "save");
    await ann.json(repo, "sync");
    // The daemon is running by now, and was started without these.
    Object.assign(ann.env, store.env);
    expect((await ann.json(repo, "init", "--store", store.url)).recoveryPhrase.split(" ")).toHaveLength(24);
    expect(await ann.json(repo, "init", "--store", store.url)).toMatchObject({ recoveryPhrase: null });
    const { code } = await ann.json(repo, "invite");
    expect(Buffer.from(code.slice(4), "base64url").toString()).not.toContain("test-secret-key");
    await bob.json(w.root, "join", code);
    expect(read((await bob.json(w.root, "open", session, "copy")).path, "a.txt")).toBe("before init\n");
  });
});

test("opening in a clone captures its unsaved and staged work, and moves no branch", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const clone = w.clone(repo);
  const anchor = commit(repo, { "later.txt": "pushed after the clone was made\n" });
  git(repo, "push", "-q", "origin", "main");
  write(repo, { "a.txt": "session\n" });
  const { session } = await ann.json(repo, "save");
  await ann.json(repo, "sync");

  const own = commit(clone, { "bobs.txt": "committed\n" });
  write(clone, { "a.txt": "staged\n" });
  git(clone, "add", "a.txt");
  write(clone, { "a.txt": "unsaved\n", "untracked.txt": "mine\n" });
  const before = tree(clone);
  const { wip } = await bob.json(clone, "open", session.slice(0, 6));
  expect(tree(clone)).toEqual(tree(repo));
  expect(git(clone, "status", "--porcelain")).toBe(" M a.txt");
  expect([
    git(clone, "branch", "--show-current"),
    git(clone, "rev-parse", "HEAD"),
    git(clone, "rev-parse", "main"),
  ]).toEqual(["waymark/repo", anchor, own]);

  const worktree = await bob.json(clone, "open", session, "../second");
  expect(worktree).toMatchObject({ site: "worktree", branch: "waymark/repo-2" });
  expect(tree(worktree.path)).toEqual(tree(repo));

  const staged = (await bob.json(clone, "log")).find(({ title }) => title.startsWith("Staged"));
  await bob.json(clone, "restore", wip);
  expect(tree(clone)).toEqual(before);
  await bob.json(clone, "restore", staged.id);
  expect(read(clone, "a.txt")).toBe("staged\n");

  const unrelated = w.repo({ "other.txt": "another project\n" }, { name: "unrelated" });
  expect(await bob.fails(unrelated, "open", session)).toMatchObject({ code: "wrong-directory" });
  expect(tree(unrelated)).toEqual({ "other.txt": "another project\n" });
});

test("a session opens when its anchor was never pushed, when there is no remote, and when there is no repository", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  ann.configure('[sync]\nupload-anchor = "when-needed"');
  const unpushed = w.repo({ "a.txt": "one\n", "big.bin": randomBytes(2 ** 20) }, { name: "unpushed" });
  const clone = w.clone(unpushed);
  commit(unpushed, { "b.txt": "local\n" });
  commit(unpushed, { "c.txt": "local too\n" });
  const alone = w.repo({ "a.txt": "one\n" }, { name: "alone", remote: false });
  commit(alone, { "b.txt": "two\n" });
  for (const root of [unpushed, alone, w.dir("plain")]) {
    write(root, { "work.txt": "work\n" });
    await ann.json(root, "save");
  }
  await ann.json(w.root, "sync");
  expect(Number.parseInt(execFileSync("du", ["-sk", w.path("store/blobs")]), 10)).toBeLessThan(200);

  for (const [source, cwd, ...args] of [
    [unpushed, clone, "unpushed"],
    [unpushed, w.root, "unpushed", "u2"],
    [alone, w.root, "alone", "a2"],
  ]) {
    const { path } = await bob.json(cwd, "open", ...args);
    expect(tree(path)).toEqual(tree(source));
    expect([git(path, "rev-parse", "HEAD"), git(path, "status", "--porcelain")]).toEqual([
      git(source, "rev-parse", "HEAD"),
      "?? work.txt",
    ]);
    git(path, "fsck", "--full");
  }
  const { path } = await bob.json(w.dir("elsewhere"), "open", "plain");
  expect(tree(path)).toEqual({ "work.txt": "work\n" });
  expect(existsSync(join(path, ".git"))).toBe(false);
});

test('with `sync.upload-anchor = "always"` a session opens although the git remote is gone', async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  ann.configure('[sync]\nupload-anchor = "always"');
  const repo = w.repo();
  write(repo, { "work.txt": "work\n" });
  await ann.json(repo, "save");
  await ann.json(repo, "sync");
  rmSync(`${repo}.git`, { recursive: true });
  expect(tree((await bob.json(w.root, "open", "repo", "copy")).path)).toEqual(tree(repo));
});

test("a new device opens the tip of a long line in few reads, and any checkpoint on it exactly", async (context) => {
  const w = world();
  const store = await w.store(context, "s3");
  const [ann, bob, repo] = [w.device("ann", store.env), w.device("bob", store.env), w.repo()];
  const api = await ann.api(repo);
  await api.init({ store: store.url });
  const ids = [];
  for (let n = 1; n <= 70; n++) {
    // The same contents come round again, so the parcels do not form a simple chain.
    write(repo, { "a.txt": `${n === 40 ? 20 : n}\n` });
    ids.push((await api.save()).id);
    await api.sync();
  }
  const { code } = await api.invite();
  await ann.stop();
  const bobs = await bob.api(w.clone(repo));
  const earlier = store.proxy.requests.length;
  const reads = (folder) =>
    store.proxy.requests.slice(earlier).filter(({ method, url }) => method === "GET" && url.includes(`/${folder}/`))
      .length;
  await bobs.join({ code });
  expect((await bobs.diff({ session: "repo", from: "base", to: "@" })).patch).toContain("+70");
  expect(reads("blobs")).toBeLessThanOrEqual(20);
  expect(reads("log")).toBeLessThanOrEqual(20);
  await bobs.open({ session: "repo" });
  for (const n of [1, 16, 17, 33, 40, 41, 64]) {
    await bobs.restore({ ref: ids[n - 1] });
    expect(read(w.path("clone"), "a.txt")).toBe(`${n === 40 ? 20 : n}\n`);
  }
});
