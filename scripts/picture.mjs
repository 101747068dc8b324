// Remakes docs/timeline.webp, the README's picture of the web app. Build first, then run `node scripts/picture.mjs`.
// It starts itself again inside Vitest, which gives it scratch homes and stops its daemons.
import { writeFileSync } from "node:fs";

const NAMES = {
  session: "rate-limit-checkout",
  project: "storefront",
  space: "shop",
  base: "main",
  labels: [],
  owner: { user: "you", device: "laptop" },
  mate: { user: "you", device: "desktop" },
};

if (process.env.VITEST) {
  const { test } = await import("vitest");
  const { world } = await import("../test/support/world.ts");
  const { openApp } = await import("../test/web/app.ts");
  const { longSession } = await import("../test/web/long-session.ts");
  test("the picture is made", async () => {
    const { api, agent } = await longSession(world(), { turns: 3, names: NAMES });
    await agent.edit(
      "Name the limit in the body of each 429, so that support can tell a customer which one they reached",
    );
    await api.sync({});
    const { page, sees, details } = await openApp(api);
    await page.setViewportSize({ width: 1560, height: 840 });
    await sees("Hand-off note", details);
    await page.evaluate(() => document.fonts.ready);
    const tools = await page.context().newCDPSession(page);
    const clip = { x: 0, y: 0, ...page.viewportSize(), scale: 1.5 };
    const { data } = await tools.send("Page.captureScreenshot", { format: "webp", quality: 90, clip });
    writeFileSync("docs/timeline.webp", data, "base64");
  });
} else {
  const { startVitest } = await import("vitest/node");
  // The projects of vitest.config.ts have their own lists of files, so this run does without that file.
  const setupFiles = ["test/support/isolate.ts"];
  await startVitest("test", [], {
    config: false,
    include: ["scripts/picture.mjs"],
    setupFiles,
    testTimeout: 400_000,
    hookTimeout: 180_000,
    run: true,
  });
}
