import { expect, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { inTerminal, programInTerminal } from "../support/terminal.ts";
import { CLI, read, world, write } from "../support/world.ts";

const START_UP_FILES = { bash: ".bashrc", zsh: ".zshrc", fish: ".config/fish/config.fish" };

test("Tab completes in bash, zsh and fish, and never offers a label that would run something", async (context) => {
  needs(context, onPath("zsh") && onPath("fish"), "zsh and fish are not both installed");
  const w = world();
  const [ann, repo] = [w.device("ann", { PATH: `${w.dir("bin")}:${process.env.PATH}` }), w.repo()];
  write(w.path("bin"), { waymark: `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n` }, 0o755);
  // Without this folder, fish would first read every manual page.
  w.dir("ann-home/.local/share/fish/generated_completions");
  await ann.json(repo, "save", "--label", "green", "--label", "go$(true)");
  const lines = {
    "daemon sto": "daemon stop",
    "restore --only=c": "restore --only=conversation",
    "-C ../repo restore g": "-C ../repo restore green",
    "blame ../repo/a.t": "blame ../repo/a.txt",
  };
  const inShell = async ([shell, file]) => {
    write(ann.userHome, { [file]: await ann.text(w.root, "completion", shell) });
    const terminal = programInTerminal(ann, ann.userHome, shell);
    for (const [typed, completed] of Object.entries(lines)) {
      await expect.poll(terminal.screen).toContain("\x1b[?2004h");
      // Ctrl-A goes to the start of the line, which is then printed and not run.
      terminal.pty.write(`waymark ${typed}\t\x01printf %s_ \r`);
      await terminal.answer(`waymark_${completed.replaceAll(" ", "_")}_`, "");
    }
  };
  await Promise.all(Object.entries(START_UP_FILES).map(inShell));

  const offered = async (...words) => (await ann.json(w.root, "complete", "--", ...words)).join(" ");
  expect(await offered("restore", "--dr")).toBe("--dry-run");
  expect(await offered("show", "-s", "repo", "")).toMatch(/^base green \w{8}$/);
  expect(await offered("log", "--session", "")).toBe("repo");
  expect(await offered("agents", "install", "c")).toBe("claude codex copilot");
  expect(await offered("revoke", "")).toBe("ann-device");
});

test("restore and open offer a list, a question can be left, and a phrase can be pasted as it was printed", async () => {
  const w = world();
  const [ann, bob, repo, store] = [w.device("ann"), w.device("bob"), w.repo(), w.path("store")];
  const printed = (await ann.text(w.root, "init", "--store", store)).match(/^ {2}.*\n/gm);
  const api = await ann.api(repo);
  for (const title of ["early", "late"]) {
    write(repo, { "a.txt": title });
    await api.save({ title, labels: [title] });
  }
  const restoring = inTerminal(ann, repo, "restore");
  await restoring.answer("early", "earl");
  await restoring.answer("1 match", "\r");
  expect([await restoring.ended, read(repo, "a.txt")]).toEqual([0, "early"]);

  const { session } = await api.status();
  for (const [key, command, question] of [
    ["\x03", ["drop", "late"], "[y/N]"],
    ["\x04", ["erase", session.slice(0, 2)], `"repo" (${session.slice(0, 8)}, in personal)`],
  ]) {
    const asking = inTerminal(ann, repo, ...command);
    await asking.answer(question, key);
    await asking.shows("\nerror: no answer was given");
    expect(await asking.ended).toBe(1);
  }
  await api.sync();

  const recovering = inTerminal(bob, w.root, "recover", "--store", store);
  expect(printed).toHaveLength(3);
  await recovering.answer("Recovery phrase:", `\r${printed.join("").replaceAll("\n", "\r")}`);
  expect(await recovering.ended).toBe(0);
  const opening = inTerminal(bob, w.dir("elsewhere"), "open");
  await opening.answer("personal", "\r");
  expect([await opening.ended, read(w.path("elsewhere"), "a.txt")]).toEqual([0, "late"]);
});
