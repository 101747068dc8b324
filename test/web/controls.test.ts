import { expect, test } from "vitest";
import { git, read, world } from "../support/world.ts";
import { opened, project, text } from "../update/rig.ts";
import { needsChromium, openApp } from "./app.ts";

test("nothing reaches the team before it has been shown: a drop, an update, a conflict's choices and a publish", async (context) => {
  needsChromium(context);
  const w = world();
  const { ann, bob } = await w.pair(w.store(), "--space", "team");
  const { repo, advance } = project(w, { "app.ts": text("app"), "logo.png": "0\0" });
  const [hers, his] = [await opened(ann, repo), await opened(bob, w.path("bobs"))];
  const { anchor } = await hers.api.new({ name: "work", space: "team" });
  await hers.save({ "app.ts": text("app", { 9: "experiment" }) }, "Experiment");
  await hers.api.publish();
  await hers.api.sync();
  await his.api.open({ cwd: w.root, session: "work", directory: "bobs" });
  await his.save({ "more.txt": "more\n" }, "More of it");
  await his.api.sync();
  await hers.api.sync();
  await hers.api.restore({ ref: "base" });
  await hers.save({ "app.ts": text("app", { 1: "mine" }), "logo.png": "1\0" }, "Feature");
  advance({ "app.ts": text("app", { 1: "base", 9: "security fix" }), "logo.png": "2\0" });
  await hers.api.checkBase();

  const app = await openApp(hers.api);
  const { page, button, dialog, sees, press } = app;
  await button("Update from base").click();
  await sees(
    "It replays 3 checkpoints by ann-user (2) and bob-user (1) onto 1 new commit of main, for everyone in team.",
  );
  await sees("Nobody holds the lease");
  await app.isAccessible();
  await button("Drop line: More of it").click();
  await sees("Saved by ann-user (1) and bob-user (1).");
  await sees("Experiment is published to waymark/work");
  await app.isAccessible();
  await button("Drop 2 checkpoints").click();
  await sees("It replays 1 checkpoint by ann-user");
  expect(await hers.api.status()).toMatchObject({ anchor, update: null });

  const other = await openApp(his.api);
  await other.sees(/ann-user dropped More of it, where this workspace was/);
  await other.button("Bring back").click();
  expect(await other.dialog.getByRole("listitem").locator(".clip").allInnerTexts()).toEqual([
    "Experiment",
    "More of it",
  ]);
  await other.sees("Everyone in team will have them", other.dialog);
  await other.isAccessible();
  await other.page.close();

  await button("Start").click();
  await button("Take a whole file…").click();
  await sees("+ security fix", dialog);
  await app.isAccessible();
  await press("Escape");
  const [frame, card] = await Promise.all([app.graph, app.node("Feature")].map((one) => one.boundingBox()));
  expect([card.y >= frame.y, card.y + card.height <= frame.y + frame.height]).toEqual([true, true]);
  const body = page.locator(".conflicts .panel-body");
  const [room, region] = await Promise.all([body, body.locator(".region")].map((one) => one.boundingBox()));
  expect(room.height - region.height).toBeLessThan(60);
  await button("Keep yours").click();
  await sees(/can only be decided whole. Yours discards all of the base's changes/);
  await app.isAccessible();
  await button("Keep your whole file").click();
  await sees("2 of 2 decided");
  await button("Continue").click();
  await sees("Up to date with main");
  expect(read(repo, "app.ts")).toBe(text("app", { 1: "mine", 9: "security fix" }));

  // Checking again only looks.
  const tip = (await hers.api.status()).anchor;
  advance({ "new.txt": "new\n" });
  await button("Check again").click();
  await button("Start").waitFor();
  expect((await hers.api.status()).anchor).toBe(tip);
  await button("Start").click();

  await button("Publish").waitFor();
  const subject = () => git(`${repo}.git`, "log", "-1", "--format=%s", "waymark/work");
  await press("Control+p");
  expect(await dialog.getByLabel("Commit message").inputValue()).toBe("Feature");
  expect(await dialog.getByRole("list", { name: "Files" }).locator(".name").allInnerTexts()).toEqual([
    "app.ts",
    "logo.png",
  ]);
  await app.isAccessible();
  expect(subject()).toBe("Experiment");
  await dialog.getByLabel("Commit message").fill("Add the feature");
  await page.keyboard.type("\n\nAnd why.");
  await press("Control+Enter");
  await sees("Published to waymark/work", app.toasts);
  expect([subject(), git(`${repo}.git`, "show", "waymark/work:app.ts")]).toEqual([
    "Add the feature",
    expect.stringContaining("security fix"),
  ]);
  await button("More ways to publish").click();
  await page.getByRole("menuitem", { name: "Merge and push" }).click();
  expect(await dialog.getByLabel("Commit message").inputValue()).toBe("Add the feature\n\nAnd why.");
});
