import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { read, world, write } from "../support/world.ts";
import { readStore } from "../trust/reader.ts";

/** Ann is the admin of a team. Bob is a member, and has synced one checkpoint from `work`. */
async function scene() {
  const w = world();
  const pair = await w.pair(undefined, "--space", "team");
  const work = w.dir("work");
  const [hers, his] = [await pair.ann.api(w.root), await pair.bob.api(work)];
  write(work, { "a.txt": "one\n" });
  const { session } = await his.new({ name: "work", space: "team" });
  write(work, { "a.txt": "two\n" });
  const { id } = await his.save({ title: "Xyzzy-Qwfp" });
  const syncBoth = async () => [await his.sync({}), await hers.sync({}), await his.sync({})];
  await syncBoth();
  return { ...pair, w, work, hers, his, session, id, syncBoth };
}

test("a member's expiry and short grace take only their own work, and each removal is in the audit log", async () => {
  const { w, ann, bob, work, hers, his, session, id, syncBoth } = await scene();
  await his.retain({ session, days: 1e-9 });
  await ann.json(w.root, "open", session, "hers");
  write(w.path("hers"), { "b.txt": "hers\n" });
  const other = await hers.save({ cwd: w.path("hers") });
  await syncBoth();
  await expect(his.retain({ session, days: 1 })).rejects.toMatchObject({ code: "not-allowed" });
  await expect.poll(async () => (await hers.gc({ space: "team" })).spaces).toMatchObject([{ expired: ["work"] }]);
  expect(await hers.log({ session })).toMatchObject([{ id: other.id }]);
  await his.retain({ session, days: null });
  await syncBoth();
  expect(await his.undrop({ ref: id })).toEqual({ restored: [id], filesGone: [] });

  await his.drop({ ref: other.id });
  expect((await bob.run(work, "gc", "--grace-days", "0")).stderr).toMatch(
    /left 1 dropped checkpoint that someone else/,
  );
  await syncBoth();
  await hers.gc({ graceDays: 0 });
  await ann.stop();
  await his.sync({});
  const { stdout, stderr } = await bob.run(work, "audit");
  expect([stdout, stderr]).toEqual([expect.stringMatching(/expire.*undo.*drop.*ann-device +collect/s), ""]);
});

test("`undrop` and `undo` say that the files are gone", async () => {
  const { w, ann, bob, work, hers, his, session, syncBoth } = await scene();
  const cwd = w.path("hers");
  await ann.json(w.root, "open", session, "hers");
  write(work, { "a.txt": "three\n" });
  const { id } = await his.save();
  await syncBoth();
  await bob.stop();
  await hers.drop({ cwd, ref: id });
  await hers.gc({ graceDays: 0 });
  expect((await ann.run(cwd, "undo")).stderr).toMatch(/the files of \w+ are gone/);
  await hers.drop({ cwd, ref: id });
  expect(await hers.undrop({ cwd, ref: id })).toEqual({ restored: [id], filesGone: [id] });
});

test("a revoked device counts the checkpoints that were not delivered, and never says that it has synced", async () => {
  const { bob, work, hers, his } = await scene();
  await hers.revoke({ device: "bob-device" });
  write(work, { "a.txt": "three\n" });
  const { id } = await his.save();
  expect((await bob.fails(work, "sync")).message).toMatch(
    `1 checkpoint was not delivered before that (${id.slice(0, 6)}`,
  );
  await bob.stop();
  const status = await bob.text(work, "status");
  expect([status.includes("Synced"), status]).toEqual([false, expect.stringMatching(/1 save not synced.*revoked/s)]);
});

test("an author's erasure empties the store, and a teammate's unsynced save stays on their device", async () => {
  const { w, ann, bob, store, recoveryPhrase, hers, his, session } = await scene();
  const theirs = w.path("hers");
  await ann.json(w.root, "open", session, "hers");
  write(theirs, { "b.txt": "hers\n" });
  const { wip } = await hers.restore({ cwd: theirs, ref: "base" });
  await ann.stop();
  await his.erase({ session });
  const inStore = (url) =>
    Buffer.concat([...readStore(url, fromPhrase(recoveryPhrase)).plainTexts()]).toString("latin1");
  expect(inStore(store.url)).not.toMatch(/Xyzzy|PACK/);

  expect((await ann.run(theirs, "sync")).stderr).toMatch(/bob-user erased the session "work".*kept on this device/);
  await ann.json(theirs, "restore", wip);
  await ann.json(theirs, "save");
  await ann.json(theirs, "sync");
  expect(read(theirs, "b.txt")).toBe("hers\n");
  expect(await ann.json(theirs, "status")).toMatchObject({
    unsynced: 1,
    sync: { problems: [{ code: "session-erased" }] },
  });
  expect(inStore(store.url)).not.toMatch(/Xyzzy|PACK/);

  await bob.json(w.root, "init", "--space", "team", "--store", w.path("moved"));
  expect(JSON.parse(readFileSync(join(w.path("moved"), "format"), "utf8")).version).toBe(2);
});
