import { join } from "node:path";
import { expect, test } from "vitest";
import { read, world } from "../support/world.ts";

test("help shows the five commands that matter first, and every command has an example and is in the manual", async () => {
  const w = world();
  const ann = w.device();
  const help = await ann.text(w.root, "help");
  const names = (text) => [...text.matchAll(/^ {2}([a-z][\w-]*)/gm)].map(([, name]) => name);
  expect(names(/Start here:\n(.*?)\n\n/s.exec(help)[1]).sort()).toEqual(["log", "restore", "save", "status", "undo"]);
  const manual = read(join(import.meta.dirname, "../../docs"), "commands.md");
  for (const name of names(help).filter((command) => command !== "help")) {
    expect(await ann.text(w.root, name, "--help")).toMatch(new RegExp(`Examples?:\n {2}waymark ${name}`));
    expect(manual).toMatch(new RegExp(`\`${name}[ \`]`));
  }
  expect(await ann.json(w.root, "help")).toEqual({ text: help.trimEnd() });
  const unquoted = await ann.fails(w.root, "save", "two", "words");
  expect(unquoted).toMatchObject({ status: 2, hint: expect.stringMatching(/in quotes.*`waymark help save`/) });
});

test("--help before a command lists every command", async () => {
  const w = world();
  const ann = w.device();
  expect(await ann.text(w.root, "--help", "save")).toBe(await ann.text(w.root, "--help"));
});
