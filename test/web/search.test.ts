import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

test("the search page finds messages and checkpoints of every session, and a hit leads to its message", async (context) => {
  needsChromium(context);
  const w = world();
  const ann = w.device();
  for (const name of ["shop", "blog"]) {
    const repo = w.repo({ name }, { name });
    const chat = new Transcript(ann.userHome, repo);
    for (const prompt of ["hello", `Why is <b>${name}</b> timing out?`, "thanks"]) chat.turn(prompt);
    write(repo, { fix: "" });
    await (await ann.api(repo)).save({ title: `Mend the timing of the ${name}` });
  }
  const app = await openApp(await ann.api(w.path("blog")));
  const { page, link, sees } = app;
  await page.getByRole("complementary", { name: "Sidebar" }).getByRole("searchbox").fill("timi");
  await link("Search everything for “timi”").click();
  const results = page.getByRole("region", { name: "Results" });
  await sees("4 results", results);
  await app.isAccessible();
  await page.getByRole("combobox", { name: "Project" }).selectOption("shop");
  await sees("2 results", results);
  await link(/Why is <b>shop<\/b>/, results).click();
  await sees("Why is <b>shop</b> timing out?", page.locator(".sought"));

  await page.goBack();
  await page.getByRole("searchbox", { name: "Search every session" }).fill("mend the");
  await sees("1 result", results);
  expect(await results.locator("mark").allInnerTexts()).toEqual(["Mend the"]);
  await link(/^Checkpoint/, results).click();
  await app.details.getByRole("heading", { name: "Mend the timing of the shop" }).waitFor();
});

test("imported conversations are folded away in the sidebar, and open from there", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  new Transcript(ann.userHome, repo).turn("An old idea");
  await ann.json(repo, "agents", "import");
  const app = await openApp(await ann.api(), {});
  const { page, button, link, sees } = app;
  const list = page.getByRole("navigation", { name: "Sessions" });
  await button("Imported conversations").click();
  await link(/^imported\//, list).click();
  await app.tab("Review");
  await sees("An old idea", page.getByRole("region", { name: "Story" }));
  expect(await link(/^imported\//, list).count()).toBe(1);
  await app.isAccessible();
});
