import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { read, world, write } from "../support/world.ts";
import { agentIn } from "../turns/agent.ts";
import { needsChromium, openApp } from "./app.ts";
import { isInSight } from "./measure.ts";

test("the conversation tab chooses among a line's conversations, and rewinds only the chosen one", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.save({});
  for (const name of ["lexer", "parser"]) {
    await delay(2);
    new Transcript(ann.userHome, repo).turn(`Write the <b>${name}</b>`, () => write(repo, { [name]: "" }));
    await api.save({ title: name });
  }
  const app = await openApp(api);
  const { page, button, dialog, sees } = app;
  const messages = page.getByRole("region", { name: "Messages" });
  await app.tab("Conversation");
  await sees("Write the <b>parser</b>", messages);
  await page.getByRole("combobox", { name: "Conversation" }).selectOption("Write the <b>lexer</b> (Claude, 1 turn)");
  await sees("Write the <b>lexer</b>", messages);
  await app.isAccessible();
  await page.reload();
  await sees("Write the <b>lexer</b>", messages);
  await button("Rewind to here").click();
  await button("Rewind", dialog).click();
  await sees("Rewound", app.toasts);
  expect(["lexer", "parser"].filter((name) => existsSync(join(repo, name)))).toEqual(["parser"]);
});

test("turns that no checkpoint holds show as they happen, are searched, and each can be rewound", async (context) => {
  needsChromium(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const agent = await agentIn(ann, repo);
  await agent.api.new({ name: "work" });
  await agent.turn("Write two", { "a.txt": "two\n" });
  const app = await openApp(agent.api);
  const { page, button, dialog, sees } = app;
  const messages = page.getByRole("region", { name: "Messages" });
  const outline = () => messages.locator(".divider, .message.user .markdown").allInnerTexts();
  const rewind = async (prompt) => {
    await button("Rewind to here", page.locator(".message", { hasText: prompt })).click();
    await button("Rewind", dialog).click();
    await dialog.waitFor({ state: "detached" });
  };
  await app.tab("Conversation");
  await expect.poll(outline).toEqual(["Not saved yet", "Write two"]);

  const { id } = await agent.api.save({ title: "Two" });
  await agent.turn("Write three", { "a.txt": "three\n" });
  await agent.turn("Write four", { "a.txt": "four\n" });
  await expect.poll(outline).toEqual(["Write two", "Not saved yet", "Write three", "Write four"]);
  await page.getByLabel("Search the conversation").fill("four");
  await button("Show in the conversation").click();
  await rewind("Write four");
  await expect.poll(outline).toEqual(["Write two", "Not saved yet", "Write three"]);
  expect(read(repo, "a.txt")).toBe("three\n");

  // A link to the checkpoint still shows its own turns after the workspace has taken them back.
  const { resume } = await agent.api.rewind({ turns: 2, only: "conversation" });
  agent.chat = Transcript.resumed(ann.userHome, resume);
  await agent.turn("Start again", { "a.txt": "five\n" });
  await expect.poll(outline).toEqual(["Not saved yet", "Start again"]);
  await page.goto(`${page.url().split("?")[0]}?at=${id}`);
  await expect.poll(outline).toEqual(["Write two"]);
  await button("Show the unsaved turns").click();
  await rewind("Start again");
  expect(read(repo, "a.txt")).toBe("three\n");

  agent.chat = Transcript.resumed(ann.userHome, await agent.api.resume({}));
  for (let n = 1; n <= 6; n++) await agent.turn(`Go on ${n}`, { "a.txt": `${n}\n` });
  await expect.poll(() => isInSight(page.locator(".message", { hasText: "Go on 6" }))).toBe(true);

  await app.tab("Activity");
  await sees("ann-user rewound 1 turn, to unsaved work on top of Two");
  await sees("ann-user rewound the conversation by 2 turns, and kept the files at Two");
});
