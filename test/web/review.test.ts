import { expect, test } from "vitest";
import { PULL, pullRequest } from "../review/story.ts";
import { world } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

test("a reviewer with no clone goes from a pull request's URL to the prompt behind a changed line", async (context) => {
  needsChromium(context);
  const { bob, last, stray } = await pullRequest(world());
  const api = await bob.api();
  const { page, button, link, sees, press, hasFocus, isAccessible } = await openApp(api, {});
  const [story, diff] = ["Story", "Whole diff"].map((name) => page.getByRole("region", { name }));
  const step = (name) => story.getByRole("article", { name, exact: true });

  await page.getByRole("searchbox", { name: "Search sessions" }).fill(PULL);
  await press("Enter");
  await sees("Codes work; stacking is not decided.", story);
  expect(await link("forge.invalid/acme/shop/pull/7").getAttribute("href")).toBe(PULL);
  expect(new URL((await api.ui({ session: PULL })).url).search).toBe(`?at=${last}`);
  expect(new URL(page.url()).search).toBe(`?at=${last}`);
  expect(await diff.getByRole("article").count()).toBe(4);
  expect(await story.getByRole("heading", { level: 3 }).allInnerTexts()).toEqual([
    "Next",
    "Prompt 1",
    "Changed by hand",
    "Prompt 2",
    "Prompt 3",
  ]);
  expect(await story.getByText("class Engine").count()).toBe(0);
  await button(/^Abandoned attempt Try a rules engine/).click();
  await sees("class Engine", story);

  await diff.getByText("TODO: discounts").click();
  await hasFocus(step("Prompt 1: Add discount codes"));
  await sees("Codes live in", step("Prompt 1: Add discount codes"));
  await diff.getByText("Ask Ann about codes.").click();
  await hasFocus(step("Changed by hand"));
  await isAccessible();

  await page.setViewportSize({ width: 420, height: 800 });
  await button("Whole diff").click();
  await diff.getByRole("button", { name: "Prompt 1: Add discount codes" }).last().focus();
  await press("Tab");
  await press("Enter");
  await hasFocus(step("Prompt 3: Fix the typo"));
  await isAccessible();
  await press("Escape");
  await hasFocus(button("Prompt 3: Fix the typo", diff));

  await press("Enter");
  await link("1 tool call in the conversation", step("Prompt 3: Fix the typo")).click();
  await button(/^Edit src\/codes\.js/).click();
  await sees("Discuont", page.getByRole("deletion"));
  expect(await page.getByText("old_string").count()).toBe(0);
  await isAccessible();

  await page.goto(new URL(`/search?q=${encodeURIComponent(PULL)}`, page.url()).href);
  await link("discounts", page.getByRole("main")).click();
  await sees("Codes work; stacking is not decided.", story);
  expect(new URL(page.url()).search).toBe(`?at=${last}`);
  await page.goto(page.url().replace(last, stray));
  await button(/^Published work, not in this diff Fix the typo/).waitFor();
});
