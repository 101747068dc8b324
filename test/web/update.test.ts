import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

const list = (added, timeout) => `apples\n${added}pears\n1\n2\n3\n4\n5\n6\n7\n8\ntimeout = ${timeout}\n`;

test("a conflicted update is decided file by file, while another device is told who holds the lease", async (context) => {
  needsChromium(context);
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo({ "list.txt": list("", 1), "name.txt": "old\n", "gone.txt": "here\n" });
  const upstream = w.clone(repo);
  const [api, bobApi] = [await ann.api(repo), await bob.api(w.path("bobs"))];
  await api.new({ name: "work" });
  for (const [title, files] of [
    ["Calm", { "calm.txt": "calm\n" }],
    ["Clashing", { "list.txt": list("mine\n", 2), "name.txt": "mine\n", "gone.txt": "edited\n" }],
    ["Later", { "later.txt": "later\n" }],
  ]) {
    write(repo, files);
    await api.save({ title });
  }
  await api.new({ name: "other", worktree: w.path("other") });
  await api.sync();
  await bobApi.open({ cwd: w.root, session: "work", directory: "bobs" });

  const app = await openApp(api);
  const { page, node, button, link, sees } = app;
  const marks = () => Promise.all(["Calm", "Clashing", "Later"].map((title) => node(title).getAttribute("data-mark")));
  const conflicts = page.getByRole("region", { name: "Conflicts" });
  await button("Publish").waitFor();
  rmSync(join(upstream, "gone.txt"));
  const tip = commit(upstream, { "list.txt": list("theirs\n", 3), "name.txt": "theirs\n" }, "Moved on");
  git(upstream, "push", "-q");
  await api.checkBase();
  await link(/^work Behind base/).waitFor();
  await button("Update from base").waitFor();
  expect(await button("Publish").count()).toBe(0);

  await button("Update from base").click();
  await expect.poll(marks).toEqual(["done", "conflict", "pending"]);
  await sees("0 of 3 decided");
  expect(await button("Continue").isDisabled()).toBe(true);

  await bobApi.checkBase();
  const other = await openApp(bobApi);
  await other.button(/^(Update from base|Finish the update)$/).click();
  await other.sees("ann-device is updating this session");
  await other.page.close();

  // Cancelling keeps what is done, and other sessions are usable meanwhile.
  await button("Cancel").click();
  await expect.poll(marks).toEqual(["done", "pending", "pending"]);
  await button("Finish the update").click();
  await conflicts.waitFor();
  await link(/^other/).click();
  await sees("No checkpoints yet");
  await link(/^work/).click();
  await button("Resolve conflicts").click();

  await button(/^gone\.txt/).click();
  await button("Skip").click();
  await sees("Skipped for now");
  await button(/^list\.txt/).click();
  const [first, second] = [1, 2].map((number) => page.getByRole("group", { name: `Region ${number}` }));
  expect(await second.locator(".side .code").allInnerTexts()).toEqual(["timeout = 2\n", "timeout = 3\n"]);
  await app.isAccessible();
  await button(/^Keep both/, first).click();
  await sees("Resolved", first);
  await button("Take these lines", second).click();
  await sees("1 of 3 decided");
  await conflicts.getByRole("heading", { name: "name.txt" }).waitFor();
  await button("Edit by hand").click();
  await button("Use this text").click();
  await sees(/markers/, app.dialog.getByRole("alert"));
  await app.dialog.getByRole("textbox").fill("ours\n");
  await button("Use this text").click();
  await sees("2 of 3 decided");
  expect(await button("Continue").isDisabled()).toBe(true);
  await button(/^gone\.txt/).click();
  await button("Keep yours").click();
  await button("Continue").click();

  await expect.poll(marks).toEqual(["done", "done", "done"]);
  await sees("Up to date with main");
  await button("Publish").waitFor();
  await node("Moved on").waitFor();
  expect(read(repo, "list.txt")).toMatch(/^apples\n(mine\ntheirs|theirs\nmine)\npears\n.*timeout = 3\n$/s);
  expect(["name.txt", "gone.txt", "later.txt"].map((path) => read(repo, path))).toEqual([
    "ours\n",
    "edited\n",
    "later\n",
  ]);
  expect((await api.status()).anchor).toBe(tip);
});

test("the anchor picker counts what each commit would show as changed, and sets the one chosen", async (context) => {
  needsChromium(context);
  const w = world();
  const repo = w.repo();
  const first = git(repo, "rev-parse", "HEAD");
  commit(repo, { "b.txt": "b\n", "c.txt": "c\n" }, "second");
  git(repo, "push", "-q", "origin", "main");
  const api = await w.device().api(repo);
  await api.new({ name: "work" });
  const app = await openApp(api);
  await app.button("Choose the anchor").click();
  await app.dialog.getByRole("radio", { name: /^second.*Current 0 files changed/, checked: true }).waitFor();
  await app.dialog.getByRole("radio", { name: /^first.*2 files changed/ }).check();
  await app.isAccessible();
  await app.button("Set the anchor").click();
  await app.node("first").waitFor();
  expect((await api.status()).anchor).toBe(first);
});
