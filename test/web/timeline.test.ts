import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { git, read, world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

test("a person saves, edits, restores, merges, drops, publishes and forks", async (context) => {
  needsChromium(context);
  const w = world();
  const repo = w.repo();
  const pullRequest = "http://127.0.0.1/acme/shop/pull/7";
  write(w.root, { "bin/gh": `#!/bin/sh\necho "$@" > '${w.path("gh-arguments")}'\necho ${pullRequest}\n` }, 0o755);
  const api = await w.device("ann", { PATH: `${w.path("bin")}:${process.env.PATH}` }).api(repo);
  const { anchor } = await api.new({ name: "work" });
  const app = await openApp(api);
  const { page, node, button, dialog, toasts, sees, press } = app;
  const titles = async () => (await api.log()).map(({ title }) => title);
  await sees("No checkpoints yet");
  expect(await node("first").innerText()).toMatch(
    new RegExp(`^${anchor.slice(0, 8)} first.*Test Author.*just now.*main`, "s"),
  );

  // Saving, by keyboard alone.
  write(repo, { "a.txt": "two\n" });
  await button("1 change").waitFor();
  await press("Control+p");
  await sees("Save them first, with Ctrl+K", toasts);
  await press("Control+k");
  expect(await dialog.getByLabel("Title").inputValue()).toMatch(new RegExp(`${new Date().getFullYear()}.*\\d:\\d\\d`));
  await app.isAccessible();
  await press("Escape");
  await dialog.waitFor({ state: "detached" });
  expect(await titles()).toEqual([]);
  await press("Control+k");
  await dialog.waitFor();
  await page.keyboard.type("Ome");
  await press("Tab");
  await page.keyboard.type("Why it changed\n");
  await sees("Current", node("Ome"));
  expect(await api.log()).toMatchObject([{ title: "Ome", description: "Why it changed" }]);

  // Editing the title leaves alone a description that was changed meanwhile.
  await button("Edit the title and description").press("Enter");
  await dialog.waitFor();
  await api.edit({ ref: "@", description: "A better reason" });
  await page.keyboard.type("One\n");
  await node("One").waitFor();
  expect(await api.log()).toMatchObject([{ title: "One", description: "A better reason" }]);

  // Restoring keeps unsaved work as a tip, and saving there forks the timeline.
  write(repo, { "left.txt": "left\n" });
  await api.save({ title: "Left" });
  write(repo, { "left.txt": "half a thought\n" });
  await sees("Current", node("Left"));
  await app.graph.press("ArrowLeft");
  await expect.poll(app.offered).toEqual(["Restore", "View diff", "Fork"]);
  await button("Restore").click();
  await sees("WIP", app.graph);
  expect(existsSync(join(repo, "left.txt"))).toBe(false);
  write(repo, { "right.txt": "right\n" });
  await button("1 change").click();
  await dialog.getByLabel("Title").fill("Right");
  await button("Save").click();
  await sees("Current", node("Right"));
  const [base, one, left, right] = await Promise.all(
    ["first", "One", "Left", "Right"].map((title) => node(title).boundingBox()),
  );
  expect([base.x < one.x, one.x < left.x, left.x === right.x, left.y === right.y]).toEqual([true, true, true, false]);
  expect(await app.offered()).toEqual(["View diff", "Fork"]);

  // Merging opens the composer for its result.
  await app.select("Left");
  expect(await app.offered()).toEqual(["Restore", "View diff", "Merge into current", "Fork", "Drop"]);
  await button("Merge into current").click();
  expect(await dialog.getByLabel("Title").inputValue()).toBe("Merge Left");
  await press("Enter");
  await sees("Merged", node("Merge Left"));
  await sees("Folded in", node("Left"));
  expect(await page.locator(".edges .merge").evaluate((line) => getComputedStyle(line).strokeDasharray)).not.toBe(
    "none",
  );
  expect([read(repo, "left.txt"), read(repo, "right.txt")]).toEqual(["left\n", "right\n"]);
  await app.isAccessible();

  // Dropping shows the whole subtree first, and can be undone.
  const { checkpoint: merged } = await api.status();
  await api.restore({ ref: "base" });
  for (const title of ["Detour", "Dead end"]) {
    write(repo, { "left.txt": `${title}\n` });
    await api.save({ title });
  }
  await api.restore({ ref: merged });
  await sees("Current", node("Merge Left"));
  await app.select("Detour");
  await button("Drop").click();
  await button("Drop 2 checkpoints").waitFor();
  expect(await page.locator("[data-mark=doomed] .title").allInnerTexts()).toEqual(["Detour", "Dead end"]);
  expect(await titles()).toContain("Dead end");
  await app.isAccessible();
  await button("Drop 2 checkpoints").click();
  await sees("Dropped 2 checkpoints", toasts);
  await node("Dead end").waitFor({ state: "detached" });
  expect(await titles()).not.toContain("Detour");
  await button("Undo", toasts).click();
  await node("Dead end").waitFor();

  // A merge that leaves markers is saved only on purpose, and can be set aside.
  await app.select("Dead end");
  await button("Merge into current").click();
  await sees("Both lines changed left.txt", dialog);
  await press("Enter");
  await sees("Conflict markers are still in left.txt. Resolve them in your editor", dialog);
  await press("Escape");
  await sees("The merge of Dead end is not saved yet. It left conflicts in left.txt.");
  await button("Set aside").click();
  await sees("Set the merge aside", toasts);
  expect([read(repo, "left.txt"), (await api.status()).merging]).toEqual(["left\n", null]);
  await press("Control+z");
  await button("Set aside").waitFor();
  await button("1 change").click();
  await button("Save").click();
  await button("Save with the markers").click();
  await sees("Merged", node("Merge Dead end"));
  expect(read(repo, "left.txt")).toMatch(/^<{7}.*\nleft\n={7}\nDead end\n>{7}/);
  await api.restore({ ref: merged });
  await sees("Current", node("Merge Left"));

  // Publishing, and then merging into the base.
  await button("Publish").waitFor();
  await press("Control+p");
  await button("Publish", dialog).click();
  await sees("Published", node("Merge Left"));
  expect(git(`${repo}.git`, "show", "waymark/work:left.txt")).toBe("left");
  await button("Publish").waitFor({ state: "detached" });
  await button("More ways to publish").click();
  await page.getByRole("menuitem", { name: "Create PR" }).waitFor();
  await app.isAccessible();
  await press("Enter");
  await button("Create PR", dialog).click();
  expect(await app.link("View PR", toasts).getAttribute("href")).toBe(pullRequest);
  expect(read(w.root, "gh-arguments")).toMatch(/^pr create --head=waymark\/work --base=main /);
  await button("More ways to publish").click();
  await page.getByRole("menuitem", { name: "Merge and push" }).click();
  await button("Merge and push", dialog).click();
  await sees("Merged into main", toasts);
  expect(git(`${repo}.git`, "show", "main:right.txt")).toBe("right");

  await api.drop({ ref: (await api.log()).find(({ title }) => title === "Merge Dead end").id });
  await app.tab("Activity");
  await sees(/ann-user dropped Detour/);
  await sees(/ann-user restored One/);
  const dropped = page.getByRole("listitem").filter({ hasText: "ann-user dropped Merge Dead end" });
  await button("Bring back", dropped).waitFor();
  await app.isAccessible();
  await button("Bring back").click();
  await sees("Brought back 1 checkpoint", toasts);
  await app.link("Merge Dead end", dropped).waitFor();
  expect(await titles()).toContain("Merge Dead end");

  await app.tab("History");
  await app.select("Right");
  await button("Fork").click();
  await dialog.getByLabel("Name").fill("second-try");
  await press("Enter");
  await page.getByRole("heading", { level: 1, name: "second-try" }).waitFor();
  await node("Right").waitFor();
  expect(await api.log({ session: "second-try" })).toMatchObject([{ title: "Right", parent: null }]);
});

test("diffs show edits, renames and binary files, and an unsaved change can be discarded and brought back", async (context) => {
  needsChromium(context);
  const w = world();
  const repo = w.repo({ "app.ts": "const most = 10;\n", "old.txt": "it only moves\n" });
  const api = await w.device().api(repo);
  write(repo, { "other.txt": "another line\n" });
  await api.save({ title: "Other tip" });
  await api.restore({ ref: "base" });
  write(repo, Object.fromEntries(Array.from({ length: 80 }, (_, at) => [`many/${100 + at}.txt`, `file ${at}\n`])));
  await api.save({ title: "Many" });
  renameSync(join(repo, "old.txt"), join(repo, "new.txt"));
  write(repo, { "app.ts": "const most = 20;\n", "data.bin": "\0\x01\x02" });
  await api.save({ title: "Mixed" });
  const app = await openApp(api);
  const { page, button, sees, press } = app;
  const file = (name) => page.getByRole("article", { name });

  await app.select("Mixed");
  const before = await app.node("Mixed").boundingBox();
  await page.mouse.move(300, 140);
  await page.mouse.down();
  await page.mouse.move(260, 170, { steps: 3 });
  await page.mouse.up();
  await button("Zoom out").click();
  await expect.poll(async () => (await app.node("Mixed").boundingBox()).width).toBeCloseTo(before.width / 1.25, 0);
  const moved = await app.node("Mixed").boundingBox();

  await button("View diff").click();
  expect(await file("app.ts").locator("ins .changed").innerText()).toBe("20");
  expect(await file("app.ts").locator("del .hljs-keyword").innerText()).toBe("const");
  await sees("a binary file of 3 B", file("data.bin"));
  await sees("Renamed, with the same content", file("new.txt"));
  await sees("old.txt", file("new.txt"));
  await app.isAccessible();
  const isLevel = async () =>
    (await file("app.ts").locator("del").boundingBox()).y === (await file("app.ts").locator("ins").boundingBox()).y;
  expect(await isLevel()).toBe(false);
  await button("Side by side").click();
  await expect.poll(isLevel).toBe(true);

  await page.getByLabel("against").selectOption({ label: "the base" });
  await sees("83 files");
  await page.getByLabel("against").selectOption({ label: "Other tip" });
  await sees("84 files");
  await page.getByRole("listbox", { name: "Files" }).press("End");
  await sees("another line", file("other.txt").locator("del"));
  await press("Escape");
  expect(await app.node("Mixed").boundingBox()).toEqual(moved);
  expect(await app.node("Mixed").getAttribute("aria-selected")).toBe("true");
  await page.goBack();
  await page.reload();
  await sees("another line", file("other.txt"));

  await app.tab("Changes");
  await sees("No unsaved changes", page.getByRole("heading"));
  write(repo, { "app.ts": "const most = 30;\n", "notes.md": "keep me\n" });
  await sees("30", file("app.ts"));
  await button("Discard", file("app.ts")).click();
  await file("app.ts").waitFor({ state: "detached" });
  expect([read(repo, "app.ts"), read(repo, "notes.md")]).toEqual(["const most = 20;\n", "keep me\n"]);
  // In a text field the key is the field's own.
  await page.getByLabel("Filter files").pressSequentially("n");
  await press("Control+z");
  expect([await page.getByLabel("Filter files").inputValue(), await button("Undo").count()]).toEqual(["", 1]);
  await button("Undo").click();
  await sees("30", file("app.ts"));
  expect(read(repo, "app.ts")).toBe("const most = 30;\n");

  await page.setViewportSize({ width: 390, height: 760 });
  await app.isAccessible();
  expect(await page.getByRole("main").evaluate((main) => main.scrollWidth)).toBe(390);
  expect(await page.getByRole("navigation", { name: "Views" }).evaluate((tabs) => tabs.scrollWidth)).toBe(390);
  expect(await isLevel()).toBe(false);
  await app.tab("Activity");
  await sees("ann-user restored some files of Mixed");
  await button("Show sessions").click();
  await app.link("Devices").click();
  await sees("Personal space");
  await button("Show sessions").click();
  await page.setViewportSize({ width: 1400, height: 860 });
  await page.locator("main:not([inert])").waitFor();
});
