import { expect, test } from "vitest";
import { world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";
import { LONG_NAMES, longSession, NOTE } from "./long-session.ts";
import { isInSight, layoutFaults } from "./measure.ts";

const [LAPTOP, HALF, PHONE] = [1366, 900, 390].map((width) => ({ width, height: 768 }));

test("with long names every view fits a wide and a narrow window, and a node tells its prompt, note and cost", async (context) => {
  needsChromium(context);
  const { api, agent, session, line } = await longSession(world(), { turns: 21 });
  await agent.edit("Give each sender its own bucket", { ends: false });
  const app = await openApp(api);
  const { page, details, sees } = app;
  const show = (path) => page.goto(new URL(path, new URL(`/sessions/${session}/`, page.url())).href);

  await sees(NOTE.summary, details.getByRole("region", { name: "Hand-off note" }));
  await sees(LONG_NAMES.owner.user, app.node("Bring in the load test"));
  for (const [path, text] of [
    ["history", NOTE.summary],
    [`diff?at=${line[1]}`, "perMinute"],
    ["changes", "perMinute"],
    ["conversation", "Not saved yet"],
    ["recording", "Nothing was recorded"],
    ["activity", "rewound 2 turns"],
    ["/devices", LONG_NAMES.mate.device],
  ]) {
    await show(path);
    for (const size of [LAPTOP, HALF, PHONE]) {
      await page.setViewportSize(size);
      await sees(text);
      await expect.poll(() => layoutFaults(page), { message: `${path} at ${size.width}` }).toEqual([]);
      if (path === "history" && size !== HALF) await app.isAccessible();
    }
    if (path === "conversation") await app.isAccessible();
  }

  await page.setViewportSize(LAPTOP);
  await show(`history?at=${line[2]}`);
  await sees(/^Cost\$0\.07Tokens4\d(\.\d)?K in · 620 outConversation so far\$0\.21$/, details);
  expect(await details.innerText()).not.toMatch(/no description/i);
  await app.isAccessible();
  // The title holds only the prompt's start.
  await app.link(/round up and never send zero\.$/, details).click();
  await sees("round up and never send zero.", page.locator(".turn.sought"));
});

test("where one person works on several devices, the cards name the device", async (context) => {
  needsChromium(context);
  const names = { ...LONG_NAMES, mate: { user: LONG_NAMES.owner.user, device: "desktop" } };
  const { api } = await longSession(world(), { turns: 3, names });
  const { node, sees } = await openApp(api);
  await sees("desktop", node("Load-test with 200 customers"));
  await sees(names.owner.device, node("Bring in the load test"));
});

test("the base and the position start in sight, and any set of badges fits its card", async (context) => {
  needsChromium(context);
  const w = world();
  const repo = w.repo();
  const api = await w.device().api(repo);
  for (let n = 1; n <= 8; n++) {
    write(repo, { "a.txt": `${n}\n` });
    await api.save({ title: `Step ${n}` });
  }
  const { page, graph, node, details, press, sees } = await openApp(api);
  const base = graph.locator("[data-node=base]");
  for (const size of [PHONE, HALF, LAPTOP]) {
    await page.setViewportSize(size);
    await expect.poll(async () => [await isInSight(base), await isInSight(node("Step 8"))]).toEqual([true, true]);
    expect((await node("Step 8").boundingBox()).width).toBeGreaterThan(160);
  }
  await sees("4 earlier", graph);
  await graph.focus();
  for (let n = 7; n >= 1; n--) {
    await press("ArrowLeft");
    await details.getByRole("heading", { name: `Step ${n}` }).waitFor();
    await expect.poll(async () => [await isInSight(base), await isInSight(node(`Step ${n}`))]).toEqual([true, true]);
  }
  await press("End");
  await node("Step 1").waitFor({ state: "detached" });
  await base.click();
  await expect.poll(() => isInSight(node("Step 1"))).toBe(true);

  // No one session has every set of badges at once, so the page is given a log that does.
  const [first] = await api.log();
  const marked = Array.from({ length: 64 }, (_, n) => ({
    ...first,
    id: `node${n}`,
    parent: n % 8 === 0 ? null : `node${n - 1}`,
    title: "A title that is long enough to need all the lines that a card can give to it, and more",
    author: n % 3 === 0 ? LONG_NAMES.owner.user : "Christopher Montgomery",
    time: "2020-11-28T12:00:00.000Z",
    pending: Boolean(n & 1),
    current: Boolean(n & 2),
    published: Boolean(n & 4),
    outOfDate: n % 3 === 0,
    mergedFrom: n & 8 ? "dropped" : null,
    foldedInto: n & 16 ? "dropped" : null,
    labels: n & 32 ? LONG_NAMES.labels : [],
  }));
  await page.route("**/v1/log", (route) => route.fulfill({ json: marked }));
  await page.setViewportSize({ width: 2600, height: 1700 });
  await page.reload();
  await expect.poll(() => graph.getByRole("option").count()).toBe(65);
  expect(await layoutFaults(page)).toEqual([]);
  // The measuring does notice a card that is too small.
  await node(marked[0].title).evaluateAll((cards) => {
    for (const card of cards) card.style.width = "120px";
  });
  expect((await layoutFaults(page)).join("\n")).toMatch(/class="who".* is cut/);
});
