import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { jsonl, put, row, SESSION } from "../agents/samples.ts";
import { read, world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

/** A Claude Code transcript in the device's home, to which a test adds turns. */
function claude(device, cwd) {
  const folder = join(device.userHome, ".claude/projects", cwd.replace(/[^a-zA-Z0-9]/g, "-"));
  const path = put(join(folder, `${SESSION}.jsonl`), "");
  let made = 0;
  const say = (type, content, more = {}) => {
    const timestamp = new Date().toISOString();
    appendFileSync(
      path,
      jsonl(row(`m${made + 1}`, made ? `m${made}` : null, type, content, { cwd, timestamp, ...more })),
    );
    made++;
  };
  return { folder, say };
}

test("the conversation shows its turns, tools, subagents and note, is searched, and is rewound", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const { folder, say } = claude(ann, repo);
  const usage = { model: "some-model", usage: { input_tokens: 1200, output_tokens: 34 } };
  say("user", "Find the <script>needle</script>");
  say("assistant", [{ type: "tool_use", id: "call", name: "Task", input: { prompt: "Look around" } }]);
  const result = [{ type: "tool_result", tool_use_id: "call", content: "It is in a.txt" }];
  say("user", result);
  say("assistant", [{ type: "text", text: "It is **here**:\n\n```js\nconst found = 1;\n```" }], { message: usage });
  put(join(folder, SESSION, "subagents/agent-scout.meta.json"), JSON.stringify({ toolUseId: "call" }));
  const side = { cwd: repo, isSidechain: true, agentId: "scout" };
  put(
    join(folder, SESSION, "subagents/agent-scout.jsonl"),
    jsonl(
      row("s1", null, "user", "Look around", side),
      row("s2", "s1", "assistant", [{ type: "text", text: "Scouted it" }], side),
    ),
  );
  write(repo, { "a.txt": "two\n" });
  await api.save({ title: "Found" });
  for (let turn = 1; turn <= 200; turn++) {
    say("user", `Prompt ${turn}.`);
    say("assistant", [{ type: "text", text: `Answer ${turn}.` }]);
  }
  write(repo, { "a.txt": "three\n" });
  await api.save({ title: "Long", handoff: { summary: "Nearly there", next: ["Write the tests"] } });

  const app = await openApp(api);
  const { page, button, dialog, sees } = app;
  const messages = page.getByRole("region", { name: "Messages" });
  await app.tab("Conversation");
  await sees("New in this checkpoint");
  await sees("Write the tests", page.getByRole("region", { name: "Hand-off note" }));
  await messages.press("End");
  await sees("Answer 200.");
  expect(await page.locator(".message").count()).toBeLessThan(60);

  await page.getByLabel("Search the conversation").fill("answer 137.");
  await sees("1 match");
  await button("Show in the conversation").click();
  await sees("Prompt 138.", messages);

  await button("Earlier checkpoint").click();
  await sees("Find the <script>needle</script>");
  expect(await messages.getByText("Prompt 1.").count()).toBe(0);
  expect(await messages.locator(".markdown strong, .hljs-keyword").allInnerTexts()).toEqual(["here", "const"]);
  await sees("1.2K in · 34 out");
  expect(await messages.getByText("It is in a.txt").count()).toBe(0);
  await button(/^Task/).click();
  await sees("It is in a.txt");
  await sees("Scouted it", messages);
  await app.isAccessible();

  await button("Later checkpoint").click();
  await button("Rewind to here", page.locator(".message", { hasText: "Prompt 1." })).click();
  await button("Rewind", dialog).click();
  await sees("waymark resume", app.toasts);
  expect(read(repo, "a.txt")).toBe("two\n");
  await button("Undo").click();
  await expect.poll(() => read(repo, "a.txt")).toBe("three\n");

  // Messages that cannot be fetched say so, and come when they are asked for again.
  await page.route("**/v1/conversation", (route) => route.abort());
  await page.reload();
  await page.getByRole("heading", { name: "Offline" }).waitFor();
  await page.unroute("**/v1/conversation");
  await button("Try again").click();
  await sees("Prompt 1.", messages);
});

test("the recording and the graph follow each other, and a proposal opens the composer", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.new({ name: "recorded" });
  const app = await openApp(api);
  const { page, button, node, dialog, sees } = app;
  await app.tab("Recording");
  await sees("Nothing was recorded");
  for (const title of ["Alpha", "Beta"]) {
    await ann.text(repo, "run", "--", "sh", "-c", `sleep 0.3; echo "output of ${title}" | tee a.txt`);
    await api.save({ title });
  }
  const screen = () => page.locator(".screen").innerText();
  const isSelected = (title) => node(title).getAttribute("aria-selected");
  await expect.poll(screen).toContain("output of Beta");
  await app.isAccessible();

  await node("Alpha").click();
  await expect.poll(screen).toContain("output of Alpha");
  expect(await screen()).not.toContain("output of Beta");
  expect(await button("Go to Alpha").getAttribute("aria-pressed")).toBe("true");
  await button("Play").click();
  await expect.poll(() => isSelected("Beta")).toBe("true");
  await expect.poll(screen).toContain("output of Beta");
  await button("Play").waitFor();
  await page.getByRole("slider", { name: "Time" }).press("Home");
  await expect.poll(() => isSelected("Alpha")).toBe("true");
  await button("Go to Beta").click();
  await expect.poll(() => isSelected("Beta")).toBe("true");

  write(repo, { "b.txt": "proposed\n" });
  await api.propose({ title: "Too soon", proposedBy: "Codex" });
  await button("Decline", dialog).click();
  await sees("Declined the proposal", app.toasts);
  expect([await api.proposals(), read(repo, "b.txt")]).toEqual([[], "proposed\n"]);
  expect((await api.log()).map(({ title }) => title)).not.toContain("Too soon");

  await api.propose({ title: "The agent's title", description: "The agent's words", proposedBy: "Codex" });
  await sees("Filled in by Codex", dialog);
  expect(await dialog.getByLabel("Description").inputValue()).toBe("The agent's words");
  await app.isAccessible();
  await dialog.getByLabel("Title").fill("My title");
  await app.press("Enter");
  await node("My title").waitFor();
  expect(await api.proposals()).toEqual([]);
  expect((await api.log()).at(-1)).toMatchObject({ title: "My title", description: "The agent's words" });
});
