import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI, read, world, write } from "../support/world.ts";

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
});

test("bash completes commands, options, points and sessions, and never offers a label that would run something", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { id } = await ann.json(repo, "save", "--label", "green", "--label", "go$(reboot)");
  write(w.dir("bin"), { waymark: `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n` }, 0o755);
  const script =
    // biome-ignore lint/suspicious/noTemplateCurlyInString: this is bash.
    'eval "$(waymark completion bash)"; COMP_WORDS=(waymark "$@"); COMP_CWORD=$#; _waymark; echo "${COMPREPLY[*]}"';
  const env = { ...ann.env, PATH: `${w.path("bin")}:${ann.env.PATH}` };
  const complete = (...words) =>
    execFileSync("bash", ["-c", script, "bash", ...words], { cwd: repo, env })
      .toString()
      .trim();
  expect(complete("resto")).toBe("restore");
  expect(complete("daemon", "sto")).toBe("stop");
  expect(complete("restore", "--dr")).toBe("--dry-run");
  expect(complete("restore", "")).toBe(`base green ${id.slice(0, 8)}`);
  expect(complete("log", "--session", "r")).toBe("repo");
});
