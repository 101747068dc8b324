import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { read, world } from "../support/world.ts";

const ROOT = join(import.meta.dirname, "../..");
const names = (text) => [...text.matchAll(/^ {2}(?:waymark )?([a-z][\w-]*)/gm)].map(([, name]) => name);

test("help fits one screen, names real commands, and says where the rest are", async () => {
  const w = world();
  const ann = w.device();
  const help = await ann.text(w.root, "--help");
  const lines = help.trimEnd().split("\n");
  expect(lines.length).toBeLessThan(24);
  expect(lines.filter((line) => line.length > 80)).toEqual([]);
  expect(names(help)).toEqual(expect.arrayContaining(["setup", "rewind", "continue", "save", "restore", "undo"]));
  expect(help).toContain("waymark help --all");
  expect(names(await ann.text(w.root, "help", "--all"))).toEqual(expect.arrayContaining(names(help)));
  for (const words of [[], ["help"], ["--help", "save"]]) expect(await ann.text(w.root, ...words)).toBe(help);
  expect(await ann.json(w.root, "help")).toEqual({ text: help.trimEnd() });
});

test("`help --all` and Tab list every command, and each has an example", async () => {
  const w = world();
  const ann = w.device();
  const all = names(await ann.text(w.root, "help", "--all"));
  const released = [...read(ROOT, "test/release/release-1.txt").matchAll(/^in waymark ([a-z]+):/gm)];
  expect(released.map(([, name]) => name).filter((name) => !all.includes(name))).toEqual(["complete"]);
  expect(await ann.json(w.root, "complete", "--", "")).toEqual(all);
  expect(await ann.json(w.root, "complete", "--", "help", "")).toEqual(all);
  expect(await ann.json(w.root, "complete", "--", "help", "--a")).toEqual(["--all"]);
  for (const name of all)
    expect(await ann.text(w.root, name, "--help")).toMatch(new RegExp(`Examples?:\n {2}waymark ${name}`));
});

test("`help` takes a command or a subcommand, and wrong usage points to the right help", async () => {
  const w = world();
  const ann = w.device();
  for (const words of [["save"], ["daemon", "install"]])
    expect(await ann.text(w.root, "help", ...words)).toBe(await ann.text(w.root, ...words, "--help"));
  for (const words of [["help", "nothing"], ["nothing"]]) {
    expect(await ann.fails(w.root, ...words)).toMatchObject({
      status: 2,
      message: expect.stringContaining("unknown command 'nothing'"),
      hint: "see `waymark help --all`",
    });
  }
  const unquoted = await ann.fails(w.root, "save", "two", "words");
  expect(unquoted).toMatchObject({ status: 2, hint: expect.stringMatching(/in quotes.*`waymark help save`/) });
});

test("the manual's reference of commands is what the help says", () => {
  const made = execFileSync(process.execPath, [join(ROOT, "scripts/write-commands.mjs"), "--print"]).toString();
  expect(made).toMatch(/`restore \[ref\].* --dry-run/);
  expect(read(ROOT, "docs/commands.md"), "docs/commands.md is out of date: run `npm run docs:commands`").toBe(made);
});
