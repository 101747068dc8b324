import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { world, write } from "../support/world.ts";
import { needsChromium, openApp } from "./app.ts";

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
