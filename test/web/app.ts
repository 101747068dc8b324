// The web app in a real browser, as a person finds their way in it: by roles and names.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { afterAll, expect, onTestFinished } from "vitest";
import { needs } from "../support/needs.ts";
import { executablePath, launch } from "./chromium.ts";

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");

let browser = null;
afterAll(async () => (await browser)?.close());

export const needsChromium = (context) => needs(context, executablePath, "no Chromium is on PATH");

/** Opens a link in a new browser profile. The test fails if the page throws, breaks its policy or asks another host. */
export async function visit(url) {
  browser ??= launch();
  const profile = await (await browser).newContext({ viewport: { width: 1400, height: 860 }, reducedMotion: "reduce" });
  const page = await profile.newPage();
  page.setDefaultTimeout(60_000);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (line) => /Content Security Policy/i.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => {
    const { origin, protocol } = new URL(request.url());
    if (protocol !== "data:" && origin !== new URL(url).origin) faults.push(`it asked for ${request.url()}`);
  });
  onTestFinished(async () => {
    await profile.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  await page.getByRole("main").waitFor();

  const named =
    (role) =>
    (name, within = page) =>
      within.getByRole(role, { name, exact: typeof name === "string" });
  const [button, link] = [named("button"), named("link")];
  const graph = page.getByRole("listbox", { name: "Timeline" });
  const details = page.getByRole("region", { name: "Selected node" });
  const node = (title) => graph.getByRole("option").filter({ has: page.getByText(title, { exact: true }) });
  return {
    page,
    graph,
    details,
    node,
    button,
    link,
    dialog: page.getByRole("dialog"),
    toasts: page.getByRole("region", { name: "Notifications" }),
    press: (keys) => page.keyboard.press(keys),
    hasFocus: (element) => element.and(page.locator(":focus")).waitFor(),
    tab: (name) => link(new RegExp(`^${name}`), page.getByRole("navigation", { name: "Views" })).click(),
    /** Waits until `text` shows in `place`. */
    sees: (text, place = page) => place.getByText(text).first().waitFor(),
    async select(title) {
      await node(title).click();
      await details.getByRole("heading", { name: title, exact: true }).waitFor();
    },
    offered: () => details.locator(".actions").getByRole("button").allInnerTexts(),
    /** Runs axe on what is showing, and its check of contrast in the dark theme too. */
    async isAccessible() {
      if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(AXE);
      for (const [colorScheme, options] of [
        ["dark", { runOnly: ["color-contrast", "link-in-text-block"] }],
        ["light", {}],
      ]) {
        await page.emulateMedia({ colorScheme });
        const found = await page.evaluate(async (rules) => {
          const { violations } = await window.axe.run({ ...rules, resultTypes: ["violations"] });
          return violations.flatMap(({ id, nodes }) => nodes.map((at) => `${id}: ${at.html}\n${at.failureSummary}`));
        }, options);
        expect(found, colorScheme).toEqual([]);
      }
    },
  };
}

export const openApp = async (api, input) => visit((await api.ui(input)).url);
