import { renameSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { read, world, write } from "../support/world.ts";
import { needsChromium, openApp, visit } from "./app.ts";

const MARKUP = '<img src="/seen" onerror="document.title = 1"><b>bold</b>';

test("a teammate's session arrives, is read as plain text without a workspace, and is opened", async (context) => {
  needsChromium(context);
  const w = world();
  const { ann, bob, store } = await w.pair(w.store(), "--space", "team");
  const repo = w.repo();
  const [annApi, bobApi] = [await ann.api(repo), await bob.api()];
  const { url } = await bobApi.ui();
  const app = await visit(url);
  const { page, node, button, link, dialog, sees } = app;
  await sees("No sessions yet", page.getByRole("main"));
  expect(page.url()).not.toContain("code=");
  await app.isAccessible();

  await annApi.new({ name: "shared", space: "team" });
  write(repo, { "<b>.html": `${MARKUP}\nadmin\u202e\n` });
  const description = `${MARKUP}\n\n![pixel](${new URL(url).origin}/seen) [run](javascript:alert(1)) **strong**`;
  await annApi.save({ title: MARKUP, description });
  await node(MARKUP).waitFor();
  await sees("Not open on this device");
  expect(await app.details.locator(".markdown").innerText()).toBe(`${MARKUP}\n\n[image: pixel] run strong`);
  expect(await page.locator("img, b, a[href^=javascript]").count()).toBe(0);
  expect(await app.offered()).toEqual(["View diff", "Fork", "Drop"]);
  await button("View diff").click();
  await expect.poll(() => page.locator("ins").allInnerTexts()).toEqual([MARKUP, "admin‹U+202E›"]);
  expect(await page.locator("img, b").count()).toBe(0);
  await app.press("Escape");

  // A link to a checkpoint that is not here must not pass for one to the checkpoint on show.
  await page.goto(page.url().replace(/at=\w+/, "at=0123abcd"));
  await sees("0123abcd is not in this timeline");
  await button("Dismiss").click();
  await page.getByText("is not in this timeline").waitFor({ state: "detached" });

  await app.press("/");
  await page.keyboard.type("nobody");
  await sees("No session matches");
  await page.getByLabel("Search sessions").fill("ann-user");
  await link(/^shared Synced ann-user/).waitFor();

  await app.press("Control+k");
  await dialog.getByLabel("Directory").fill(`${repo}.git`);
  await app.press("Enter");
  expect(await dialog.getByRole("alert").innerText()).toMatch(/Give a new directory, or a clone of the project\.$/);
  await dialog.getByLabel("Directory").fill(w.path("review"));
  await app.press("Enter");
  await sees("Current", node(MARKUP));
  expect(read(w.path("review"), "<b>.html")).toContain(MARKUP);

  // Nobody runs `sync`, and nobody reloads.
  write(repo, { "a.txt": "newer\n" });
  await annApi.save({ title: "From the other device" });
  await node("From the other device").waitFor();
  await app.tab("Changes");
  await app.tab("History");
  await sees("ann-user saved From the other device on ann-device");
  expect(read(w.path("review"), "a.txt")).toBe("one\n");

  // A workspace whose directory has gone gives way to a new one.
  rmSync(w.path("review"), { recursive: true });
  await page.reload();
  await sees("no longer exists");
  await button("Open in a workspace").click();
  await dialog.getByLabel("Directory").fill(w.path("second-review"));
  await app.press("Enter");
  await sees("Current", node("From the other device"));

  // Of several workspaces, the app shows the one where `ui` was run.
  await bobApi.open({ session: "shared", directory: w.path("third-review") });
  await page.goto((await bobApi.ui({ cwd: w.path("third-review") })).url);
  await page.getByRole("option", { name: w.path("third-review"), selected: true }).waitFor({ state: "attached" });

  const second = await visit(url);
  await second.sees("This link has been used");
  await second.isAccessible();

  // The store goes, and then the daemon: what is here stays readable.
  renameSync(store.url, w.path("unplugged"));
  await sees("Sync is paused");
  renameSync(w.path("unplugged"), store.url);
  await page.getByText("Sync is paused").waitFor({ state: "detached" });
  await bob.stop();
  await sees("The daemon is not answering");
  await node("From the other device").waitFor();
  await app.tab("Activity");
  await page.getByRole("heading", { name: "Offline" }).waitFor();
  await app.isAccessible();
});

test("an admin invites a device, sees it join, and revokes it", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, bob] = [await w.device("ann").api(), await w.device("bob").api()];
  await ann.init({ store: w.store().url, space: "team" });
  const app = await openApp(ann);
  const { page, button, dialog, sees } = app;
  await page.goto(new URL("/sessions/0123abcd/history", page.url()).href);
  await sees("This session is not on this device");
  await app.link("Devices").click();
  const team = page.getByRole("region", { name: "team" });
  await button("Invite", team).click();
  await button("Make an invite").click();
  await app.hasFocus(button("Copy the command"));
  const code = (await dialog.locator("code").innerText()).replace("waymark join ", "");
  await button("Close").click();
  await sees(/^Open$/, team);

  await bob.join({ code });
  await sees("bob-device", team);
  await sees(/^Used$/, team);
  await app.isAccessible();
  await button("Revoke bob-device").click();
  await button("Revoke", dialog).click();
  await sees("Revoked", team);
  expect(await ann.devices({ space: "team" })).toMatchObject([
    { revoked: false },
    { name: "bob-device", revoked: true },
  ]);
});
