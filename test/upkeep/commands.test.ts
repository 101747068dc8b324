import { randomBytes } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { git, read, tree, world, write } from "../support/world.ts";
import { readStore } from "../trust/reader.ts";

const filesIn = (root) =>
  readdirSync(root, { recursive: true })
    .map((name) => join(root, name))
    .filter((path) => statSync(path).isFile());

function spoil(path) {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 0xff;
  chmodSync(path, 0o600);
  writeFileSync(path, bytes);
}

test("verify rebuilds a store and a device from each other, and the phrase alone then reads everything", async () => {
  const w = world();
  const [ann, repo, store] = [w.device(), w.repo({ "a.txt": "one\n" }, { remote: false }), w.path("store")];
  const api = await ann.api(repo);
  const { recoveryPhrase } = await api.init({ store });
  write(repo, { "a.txt": "two\n" });
  await api.save({ title: "first" });
  write(repo, { "b/c.txt": "three\n" });
  const { id, session } = await api.save({ title: "second", description: "why" });
  await api.sync({});
  expect(await api.verify({})).toMatchObject({ ok: true, findings: [] });

  for (const path of filesIn(store)) if (!path.endsWith("format")) path.includes("blobs") ? spoil(path) : rmSync(path);
  const damaged = await ann.run(repo, "verify");
  expect([damaged.status, damaged.stdout]).toEqual([
    1,
    expect.stringMatching(/members\/0: is missing.*blobs\/\w+: was altered/s),
  ]);
  expect(await ann.text(repo, "verify", "--repair")).toMatch(/all is well/);

  const oid = git(repo, "hash-object", "b/c.txt");
  spoil(filesIn(join(ann.home, "objects")).find((path) => path.endsWith(oid.slice(2))));
  expect(await api.verify({})).toMatchObject({ ok: false, findings: [{ where: "device" }] });
  expect(await api.verify({ repair: true })).toMatchObject({ ok: true, findings: [{ repaired: true }] });
  await ann.stop();

  const reader = readStore(store, fromPhrase(recoveryPhrase));
  const bare = w.dir("bare");
  git(bare, "init", "-q", "--bare");
  expect(reader.facts(session, "checkpoint").map(({ title }) => title)).toEqual(["first", "second"]);
  expect(reader.description(session, id)).toBe("why");
  const files = reader.fetch(session, id, bare);
  expect(["a.txt", "b/c.txt"].map((path) => git(bare, "show", `${files}:${path}`))).toEqual(["two", "three"]);

  const heir = w.device("heir");
  await heir.json(w.root, "recover", "--store", store, { input: recoveryPhrase });
  const theirs = await heir.api(w.root);
  await heir.json(w.root, "open", session, "again");
  expect(tree(w.path("again"))).toEqual(tree(repo));
  for (const path of filesIn(join(heir.home, "objects")).filter((name) => name.endsWith(".pack"))) spoil(path);
  const repaired = await theirs.verify({ repair: true });
  expect([repaired.ok, repaired.findings.length > 0, (await theirs.verify({})).findings]).toEqual([true, true, []]);
});

test.for(["folder", "s3"])(
  "gc frees what was dropped or has expired, on the device and in a %s store",
  async (kind, context) => {
    const w = world();
    const store = await w.store(context, kind);
    const [ann, repo] = [w.device("ann", store.env), w.repo()];
    ann.configure("[captures]\nauto = false");
    const api = await ann.api(repo);
    await api.init({ store: store.url });
    write(repo, { "a.txt": "kept\n" });
    const kept = await api.save({});
    write(repo, { big: randomBytes(300_000) });
    const big = await api.save({});
    await api.sync({});
    await api.restore({ ref: kept.id });
    await ann.json(repo, "drop", big.id, "--yes");
    await api.close({});
    const before = await api.usage({});
    expect((await api.gc({})).spaces).toMatchObject([{ bytes: 0 }]);
    expect(await ann.text(repo, "gc", "--dry-run", "--grace-days", "0")).toMatch(/Would free \d{3}(\.\d)? KiB/);
    await api.gc({ graceDays: 0 });
    const after = await api.usage({});
    expect(before.spaces[0].bytes - after.spaces[0].bytes).toBeGreaterThan(290_000);
    expect(before.device.objects - after.device.objects).toBeGreaterThan(290_000);
    expect(await api.verify({})).toMatchObject({ ok: true });

    await ann.json(repo, "archive", kept.session);
    expect([await api.sessions({}), await ann.json(repo, "sessions", "--all")]).toMatchObject([
      [],
      [{ archived: true }],
    ]);
    await api.retain({ session: kept.session, days: 30 });
    expect((await api.gc({})).spaces).toMatchObject([{ expired: [] }]);
    await ann.json(repo, "retain", kept.session, "0.000000001");
    await expect.poll(async () => (await api.gc({})).spaces).toMatchObject([{ expired: ["repo"] }]);
    expect(await api.log({ session: kept.session })).toEqual([]);
  },
);

test("a session reaches a team only by `share`, and is erased everywhere", async () => {
  const w = world();
  const { ann, bob, store, recoveryPhrase } = await w.pair(undefined, "--space", "team");
  const repo = w.repo({ "a.txt": "one\n" }, { remote: false });
  const [hers, his] = [await ann.api(repo), await bob.api(w.root)];
  write(repo, { "a.txt": "swordfish\n" });
  const saved = await hers.save({ title: "Xyzzy-Qwfp", description: "Plugh-Zxcv", labels: ["best"] });
  const syncBoth = async () => [await hers.sync({}), await his.sync({})];
  await syncBoth();
  expect(await his.sessions({})).toEqual([]);

  const { session } = await ann.json(repo, "share", saved.session, "--space", "team");
  await syncBoth();
  await bob.json(w.root, "open", session, "shared");
  expect(read(w.path("shared"), "a.txt")).toBe("swordfish\n");
  expect(await his.log({ session })).toMatchObject([
    { id: saved.id, title: "Xyzzy-Qwfp", description: "Plugh-Zxcv", author: "ann-user" },
  ]);

  write(w.path("shared"), { "b.txt": "more\n" });
  await his.save({ cwd: w.path("shared"), title: "Xyzzy-Qwfp again" });
  await his.sync({});
  const { spool } = await his.record({ cwd: w.path("shared"), pid: process.pid, columns: 80, rows: 24 });
  writeFileSync(spool, '[0,"o","Xyzzy on the screen"]\n');
  const inStore = () =>
    Buffer.concat([...readStore(store.url, fromPhrase(recoveryPhrase)).plainTexts()]).toString("latin1");
  const onDevice = () =>
    filesIn(join(bob.home, "state"))
      .map((file) => readFileSync(file, "latin1"))
      .join();
  expect([inStore(), onDevice()]).toEqual([expect.stringMatching(/Xyzzy.*PACK/s), expect.stringMatching(/Xyzzy/)]);
  await expect(his.erase({ session })).rejects.toMatchObject({ code: "not-allowed" });
  expect(await ann.fails(repo, "erase", session)).toMatchObject({ code: "consent-needed" });
  await ann.json(repo, "erase", session, "--yes");
  expect(inStore()).not.toMatch(/Xyzzy|repo|PACK/);
  await his.sync({});
  await his.gc({});
  expect([await his.sessions({}), await his.verify({})]).toMatchObject([[], { ok: true }]);
  expect(filesIn(join(bob.home, "objects")).filter((file) => !/\/(HEAD|config)$/.test(file))).toEqual([]);
  expect(filesIn(join(bob.home, "recordings"))).toEqual([]);
  await bob.stop();
  expect(onDevice().includes("Xyzzy")).toBe(false);
  expect(read(w.path("shared"), "b.txt")).toBe("more\n");
});

test("a teammate whose last device is revoked cannot come back by their recovery phrase", async () => {
  const w = world();
  const { ann, bob, store } = await w.pair(undefined, "--space", "team");
  const { recoveryPhrase } = await bob.json(w.root, "init", "--store", store.url, "--space", "team");
  await ann.json(w.root, "revoke", "bob-device");
  const refusal = await w.device("back").fails(w.root, "recover", "--store", store.url, { input: recoveryPhrase });
  expect(refusal).toMatchObject({ code: "bad-invite" });
});

test("someone who leaves loses every device at once, and keeps working alone", async () => {
  const w = world();
  const { ann, bob, store } = await w.pair(undefined, "--space", "team");
  const [work, own] = [w.dir("work"), w.dir("own")];
  const [hers, his] = [await ann.api(w.root), await bob.api(work)];
  await his.init({ store: store.url, space: "team" });
  await w.device("laptop").json(w.root, "join", (await his.invite({ ownDevice: true })).code);
  write(work, { "a.txt": "one\n" });
  expect(await his.save()).toMatchObject({ sharedWith: "team" });
  await expect(his.revoke({ device: "laptop-device", person: true })).rejects.toMatchObject({ code: "not-allowed" });
  const revoked = await ann.json(w.root, "revoke", "laptop-device", "--person");
  expect(revoked.map(({ name }) => name)).toEqual(["laptop-device", "bob-device", "recovery phrase"]);
  const left = (await hers.devices({ all: true })).filter((one) => !one.revoked);
  expect(left.map(({ user }) => user)).toEqual(["ann-user", "ann-user"]);

  expect(await his.verify()).toMatchObject({ ok: true, findings: [] });
  for (const cwd of [work, own]) write(cwd, { "a.txt": "two\n" });
  const { stdout, stderr } = await bob.run(work, "save");
  expect([stdout, stderr]).toEqual([expect.not.stringMatching(/can see/), expect.stringMatching(/revoked from team/)]);
  await his.save({ cwd: own });
  await his.share({ session: "work", space: "personal" });
  const sessions = (await his.sessions()).map(({ name, space }) => `${name} in ${space}`);
  expect(sessions.sort()).toEqual(["own in personal", "work in personal", "work in team"]);
  expect((await bob.fails(w.root, "archive", "work")).hint).toMatch(/\(work in team\).*\(work in personal\)/);
});

test("a folder that holds the user's own files is not taken for a store", async () => {
  const w = world();
  const repo = w.repo({ "docs/a.md": "mine\n" });
  expect(await w.device().fails(repo, "init", "--store", "docs")).toMatchObject({ code: "store-not-empty" });
  expect(tree(repo)).toEqual({ "docs/a.md": "mine\n" });
});
