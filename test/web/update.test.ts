import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

const list = (added, timeout) => `apples\n${added}pears\n1\n2\n3\n4\n5\n6\n7\n8\ntimeout = ${timeout}\n`;

/** A PATH on which git's merges wait for as long as the file `gate` exists. */
function gatedPath(w) {
  const real = execFileSync("sh", ["-c", "command -v git"], { encoding: "utf8" }).trim();
  const wait = `case " $* " in *" merge-tree "*) while [ -e '${w.path("gate")}' ]; do sleep 0.05; done ;; esac`;
  write(w.root, { "bin/git": `#!/bin/sh\n${wait}\nexec '${real}' "$@"\n` }, 0o755);
  return `${w.path("bin")}:${process.env.PATH}`;
}

test("a conflicted update is decided file by file, while another device is told who holds the lease", async (context) => {
  needsChromium(context);
  const w = world();
  const { ann, bob } = await w.pair({ ...w.store(), env: { PATH: gatedPath(w) } });
  const repo = w.repo({ "list.txt": list("", 1), "name.txt": "old\n", "gone.txt": "here\n", "tags.txt": "a\n" });
  const upstream = w.clone(repo);
  const [api, bobApi] = [await ann.api(repo), await bob.api(w.path("bobs"))];
  await api.new({ name: "work" });
  for (const [title, files] of [
    ["Calm", { "calm.txt": "calm\n" }],
    [
      "Clashing",
      { "list.txt": list("mine\n", 2), "name.txt": "mine\n", "gone.txt": "edited\n", "tags.txt": "a\nmine\n" },
    ],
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
  const theirs = { "list.txt": list("theirs\n", 3), "name.txt": "theirs\n", "tags.txt": "a\ntheirs\n" };
  const tip = commit(upstream, theirs, "Moved on");
  git(upstream, "push", "-q");
  await api.checkBase();
  await link(/^work Behind base/).waitFor();
  await button("Update from base").waitFor();
  expect(await button("Publish").count()).toBe(0);

  write(w.root, { gate: "" });
  await button("Update from base").click();
  await button("Start").click();
  await expect.poll(marks).toEqual(["processing", "pending", "pending"]);
  await sees("Processing", node("Calm"));
  await button("Cancel").waitFor();
  rmSync(w.path("gate"));
  await expect.poll(marks).toEqual(["done", "conflict", "pending"]);
  await sees("0 of 4 decided");
  expect(await button("Continue").isDisabled()).toBe(true);

  await bobApi.checkBase();
  const other = await openApp(bobApi);
  await other.button(/^(Update from base|Finish the update)$/).click();
  await other.sees("ann-device is updating this session. ann-user holds the lease");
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
  expect(await button("Use merged").isDisabled()).toBe(true);
  expect(await second.locator(".changed").allInnerTexts()).toEqual(["2", "3"]);
  // The keyboard goes on to the next region.
  await button(/^Keep both/, first).press("Enter");
  await sees("Resolved", first);
  await app.hasFocus(button("Keep these lines", second));
  await app.press("Tab");
  await app.press("Enter");
  await sees("1 of 4 decided");
  await conflicts.getByRole("heading", { name: "name.txt" }).waitFor();
  await button("Edit by hand").click();
  await button("Use this text").click();
  await sees(/markers would be left in name.txt. Keep the lines/, app.dialog.getByRole("alert"));
  await app.dialog.getByRole("textbox").fill("ours\n");
  await button("Use this text").click();
  await sees("2 of 4 decided");
  await button(/^tags\.txt/).click();
  await button("Use merged").click();
  await sees("3 of 4 decided");
  expect(await button("Continue").isDisabled()).toBe(true);
  await button(/^gone\.txt/).click();
  // One button for each outcome.
  const offered = page.getByRole("group", { name: "For the whole file" }).getByRole("button", { disabled: false });
  expect(await offered.filter({ hasText: /\S/ }).allInnerTexts()).toEqual([
    "Keep the file, with the edit",
    "Delete the file, and drop the edit",
    "Skip",
  ]);
  await button("Keep the file, with the edit").press("Enter");
  await app.hasFocus(button("Continue"));
  await app.press("Enter");

  await expect.poll(marks).toEqual(["done", "done", "done"]);
  await sees("Up to date with main");
  await app.hasFocus(button("Back to the history"));
  await button("Publish").waitFor();
  await node("Moved on").waitFor();
  expect(read(repo, "list.txt")).toMatch(/^apples\n(mine\ntheirs|theirs\nmine)\npears\n.*timeout = 3\n$/s);
  expect(["name.txt", "gone.txt", "later.txt"].map((path) => read(repo, path))).toEqual([
    "ours\n",
    "edited\n",
    "later\n",
  ]);
  expect(read(repo, "tags.txt")).toBe("a\ntheirs\nmine\n");
  expect((await api.status()).anchor).toBe(tip);

  // The graph follows the update without being moved by anyone, so it is framed again for the room that it now has.
  const [frame, base, last] = await Promise.all(
    [app.graph, node("Moved on"), node("Later")].map((one) => one.boundingBox()),
  );
  expect(Math.abs(base.x - frame.x - (frame.x + frame.width - last.x - last.width))).toBeLessThan(2);
  await app.press("5");
  await sees("ann-user began an update from the base");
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
  await app.press("ArrowDown");
  await app.dialog.getByRole("radio", { name: /^first.*2 files changed/, checked: true }).waitFor();
  await app.isAccessible();
  await app.button("Set the anchor").click();
  await app.node("first").waitFor();
  expect((await api.status()).anchor).toBe(first);
});
