import { expect, test } from "vitest";
import { world } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";
import { needsChromium, openApp } from "./app.ts";

test("a run of autosaves is one card, which a click, an arrow key or the controls unfold", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure(AUTOSAVE);
  const agent = await agentIn(ann, repo);
  for (let n = 1; n <= 9; n++) await agent.turn(`turn ${n}`, { "a.txt": `${n}\n` });
  const { node, graph, button, details, press, isAccessible } = await openApp(agent.api);
  const fold = node("5 more autosaves");
  const isSelected = (name) => details.getByRole("heading", { name, exact: true }).waitFor();
  await fold.waitFor();
  await button("Fit the graph").click();
  expect(await graph.getByRole("option").count()).toBe(6);
  await isAccessible();

  await fold.click();
  await isSelected("turn 5");
  await node("turn 4").waitFor();
  await button("Fold autosaves").click();
  await isSelected("turn 9");

  await graph.focus();
  for (const name of ["turn 8", "turn 7", "turn 6", "turn 5", "turn 4"]) {
    await press("ArrowLeft");
    await isSelected(name);
  }
  await button("Fold autosaves").click();
  await button("Unfold all autosaves").click();
  await button("Fit the graph").click();
  await expect.poll(() => graph.getByRole("option").count()).toBe(10);
});
