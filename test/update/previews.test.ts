import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { git, read, world, write } from "../support/world.ts";
import { opened, project } from "./rig.ts";

/** Ann and Bob in one session of a team. Bob is at his own checkpoint, on top of one that Ann has published. */
async function team() {
  const here = world();
  const { ann, bob } = await here.pair(here.store(), "--space", "team");
  const { repo, advance } = project(here, { a: "one\n" });
  const [hers, his] = [await opened(ann, repo), await opened(bob, here.path("bobs"))];
  await hers.api.new({ name: "work", space: "team" });
  const published = await hers.save({ a: "ann\n" }, "Hers");
  await hers.api.publish();
  await hers.api.sync();
  await his.api.open({ cwd: here.root, session: "work", directory: "bobs" });
  const tip = await his.save({ b: "bob\n" }, "His");
  const sync = async (...order) => {
    for (const { api } of order) await api.sync();
  };
  await sync(his, hers);
  return { ann, bob, repo, bobs: here.path("bobs"), advance, hers, his, published, tip, sync };
}

test("a drop says whose work goes, and whoever was there is told once, even after an autosave", async () => {
  const { ann, bob, repo, bobs, hers, his, published, tip, sync } = await team();
  await hers.api.restore({ ref: "base" });
  const asked = await ann.run(repo, "drop", published);
  expect(asked.stderr).toMatch(
    /Hers .*published to waymark\/work[\s\S]*by ann-user \(1\) and bob-user \(1\), 1 published/,
  );
  await hers.api.drop({ ref: published });
  await sync(hers, his);

  const told = new RegExp(
    `ann-user on ann-device dropped ${tip.slice(0, 8)} "His"[\\s\\S]*waymark undrop ${tip.slice(0, 8)}`,
  );
  expect(await bob.text(bobs, "status")).toMatch(told);
  bob.configure('[agents]\nautosave = "turn"');
  const chat = new Transcript(bob.userHome, bobs);
  chat.turn("go on", () => write(bobs, { c: "more\n" }));
  await his.api.hook({
    agent: "claude",
    event: "turn",
    payload: JSON.stringify({ cwd: bobs, transcript_path: chat.path }),
  });
  expect((await his.api.status()).dropped).toMatchObject({ checkpoint: tip, author: "ann-user", movedOn: true });
  expect((await bob.run(bobs, "log")).stderr).toMatch(told);
  expect([(await bob.run(bobs, "log")).stderr, (await his.api.status()).dropped]).toEqual(["", null]);

  expect(await bob.text(bobs, "undrop", tip, "--dry-run")).toMatch(/would bring back 2 checkpoints.\n.*Hers.*\n.*His/);
  expect(await his.api.log()).toHaveLength(1);
  expect((await his.api.undrop({ ref: tip })).restored).toEqual([published, tip]);
  expect(read(bobs, "b")).toBe("bob\n");
});

test("an update's preview changes nothing and names the lease's holder, and a publish pushes only what was seen", async () => {
  const { ann, bob, repo, bobs, advance, hers, his, published } = await team();
  const later = await hers.save({ c: "later\n" }, "Later");
  expect(await hers.api.publishPreview()).toMatchObject({
    checkpoint: later,
    message: "Later",
    files: [{ path: "a" }, { path: "c" }],
    replaces: { author: "ann-user" },
  });
  expect(await ann.text(repo, "publish", "--check")).toMatch(/\n {2}Later\n +modified +a\n +added +c\n/);
  await expect(hers.api.publish({ seen: published })).rejects.toMatchObject({ code: "preview-outdated" });
  expect(git(`${repo}.git`, "log", "-1", "--format=%s", "waymark/work")).toBe("Hers");

  const { anchor } = await his.api.status();
  advance({ a: "base\n" });
  expect(await bob.text(bobs, "update", "--dry-run")).toMatch(
    /1 new commit\.\n.*bob-user \(1\).*everyone in "team"[\s\S]*Nobody holds the lease/,
  );
  expect(await his.api.status()).toMatchObject({ anchor, update: null });
  await hers.api.update();
  expect((await his.api.updatePreview()).holder).toEqual({ author: "ann-user", device: "ann-device", here: false });
  await hers.api.cancelUpdate();
  expect((await his.api.updatePreview()).holder).toBe(null);
});
