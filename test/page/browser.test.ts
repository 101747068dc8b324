// An exported page in a real browser, with no daemon behind it.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";
import { needsChromium, visit } from "../web/app.ts";
import { exportPage, PAYLOAD, use } from "./page.ts";

const MARKUP = '</script><img src="https://pictures.invalid/a.png" onerror="document.title = 1">';
const PICTURE = Buffer.from("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7", "base64");
const WRITING = /Edit the title|Fork|Drop|Restore|Rewind|Open in a workspace|Publish|Save|Merge|Update|Show sessions/;

test("a page goes from a file on disk to the prompt behind a changed line, and shows the rest read-only", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "src/a.js": "const one = 1;\n" })];
  ann.configure(AUTOSAVE);
  const agent = await agentIn(ann, repo);
  const { session } = await agent.api.new({ name: "limits" });
  const add = async (prompt, before, line) => {
    await agent.hook("prompt", { prompt });
    agent.chat.say("user", prompt);
    const input = { file_path: join(repo, "src/a.js"), old_string: before, new_string: `${before}\n${line}` };
    use(agent.chat, "Edit", input, "Updated.");
    write(repo, { "src/a.js": `${before}\n${line}\n` });
    agent.chat.say("assistant", `Added. ![a chart](https://pictures.invalid/b.png) ${MARKUP}`);
    await agent.hook("turn");
  };
  await add("Add the second constant", "const one = 1;", "const two = 2;");
  await add("Add the third constant", "const one = 1;\nconst two = 2;", "const three = 3;");
  await ann.text(repo, "run", "--", "echo", "the tests pass");
  write(repo, { "dot.gif": PICTURE, "page.html": `${MARKUP}\n` });
  await agent.api.save({
    title: "Finish <b>up</b>",
    description: MARKUP,
    handoff: { summary: "All that is left is docs" },
  });
  // Each view must start at what was published, and not at the experiment that came after it.
  await agent.api.publish({});
  write(repo, { "later.txt": "an experiment\n" });
  await agent.api.save({ title: "An experiment" });
  const { url, phrase } = await exportPage(w, agent.api, session);
  await ann.stop();

  const app = await visit(`${url}#${encodeURIComponent(phrase)}`);
  const { page, button, sees } = app;
  const requests = [];
  page.on("request", (request) => request.url().startsWith("data:") || requests.push(request.url()));
  const isReadOnly = async () => {
    expect(await button(WRITING).count()).toBe(0);
    expect(await page.locator("body").innerText()).not.toContain("does not hold");
    expect(await page.locator("img:not([src^='data:']), b").count()).toBe(0);
  };
  await page.getByRole("heading", { name: "limits" }).waitFor();
  expect(page.url()).toBe(url);
  const [story, diff] = ["Story", "Whole diff"].map((name) => page.getByRole("region", { name }));
  await diff.getByText("const two = 2;").click();
  await app.hasFocus(story.getByRole("article", { name: "Prompt 1: Add the second constant" }));
  await sees(MARKUP, story);
  await isReadOnly();
  await app.isAccessible();

  await app.tab("History");
  await sees(MARKUP, app.details);
  await isReadOnly();
  await button("View diff").click();
  await page.getByRole("img", { name: "dot.gif, added" }).waitFor();
  await sees(MARKUP);
  await page.getByRole("combobox").selectOption("the base");
  await sees("const two = 2;");
  await isReadOnly();
  await page.goBack();
  await app.graph.waitFor();

  await app.tab("Conversation");
  await sees("All that is left is docs");
  await page.getByRole("searchbox").fill("second");
  await sees("1 match");
  await button("Show in the conversation").click();
  await sees("[image: a chart]");
  await isReadOnly();

  await app.tab("Recording");
  await expect.poll(() => page.locator(".screen").innerText()).toContain("the tests pass");
  await isReadOnly();

  expect(await page.title()).toBe("limits · Waymark");
  expect(requests).toEqual([]);
  expect(await page.evaluate(() => performance.getEntriesByType("resource").length)).toBe(0);
});

test("a page over plain http asks for its phrase, tells a wrong one from damage, and may make no request", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  write(repo, { "a.txt": "the new line\n" });
  const { session } = await api.save({});
  const [{ url, html, phrase }, other] = [await exportPage(w, api, session), await exportPage(w, api, session)];

  const app = await visit(url);
  const alert = app.page.getByRole("alert");
  await app.hasFocus(app.page.getByLabel("Phrase"));
  for (const [typed, message] of [
    ["too short", "should have 24 words, and has 2"],
    [phrase.replace(/ \w+/, " misspelt"), "word 2 is misspelt"],
    [other.phrase, "Wrong phrase: it belongs to another page"],
  ]) {
    await app.page.getByLabel("Phrase").fill(typed);
    await app.press("Enter");
    await app.sees(message, alert);
  }
  await app.isAccessible();

  const { index, 0: payload } = PAYLOAD.exec(html);
  const changed = (at, text = html[index + at] === "A" ? "B" : "A") =>
    html.slice(0, index + at) + text + html.slice(index + at + 1);
  for (const [n, [damaged, message]] of [
    [changed(50), "was altered"],
    [changed(payload.length - 50), "was altered"],
    [changed(payload.length - 50, "!"), "was altered"],
    [html.slice(0, index + payload.length - 50), "This page was cut short"],
    [html.slice(0, index / 2), "the file was cut short or altered"],
  ].entries()) {
    writeFileSync(w.path(`${n}.html`), damaged);
    await app.page.goto(`${pathToFileURL(w.path(`${n}.html`))}#${encodeURIComponent(phrase)}`);
    await app.sees(message);
    expect(await app.page.locator("body").innerText()).not.toMatch(/wrong phrase|the new line/i);
  }

  // The test answers for the host itself, because a browser counts loopback as secure.
  const [page, asked] = [await app.page.context().newPage(), []];
  await page.route("**", (route) => {
    asked.push(route.request().url());
    return route.fulfill({ contentType: "text/html", body: html });
  });
  await page.goto("http://pages.invalid/session.html");
  expect(await page.evaluate(() => typeof crypto.subtle)).toBe("undefined");
  await page.getByLabel("Phrase").fill(phrase.toUpperCase());
  await page.getByRole("button", { name: "Open" }).click();
  await page.getByRole("region", { name: "Whole diff" }).getByText("the new line").waitFor();
  const blocked = await page.evaluate(async () => {
    const violation = () =>
      new Promise((resolve) => addEventListener("securitypolicyviolation", resolve, { once: true }));
    const directives = [];
    for (const ask of [() => fetch("/data").catch(() => {}), () => Object.assign(new Image(), { src: "/a.png" })])
      directives.push((await Promise.all([violation(), ask()]))[0].effectiveDirective);
    return directives;
  });
  expect(blocked).toEqual(["connect-src", "img-src"]);
  expect(asked).toEqual(["http://pages.invalid/session.html"]);
});
