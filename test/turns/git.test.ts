import { execSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { promptsOf } from "../setup/machines.ts";
import { commit, git, tree, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "./agent.ts";

const COMMIT = "git add -A; git commit -qm work";

async function start(config = AUTOSAVE) {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  ann.configure(config);
  const agent = await agentIn(ann, repo);
  /** A turn that runs a shell command. `more` goes into its hooks' payloads. */
  const turn = async (prompt, command = "true", more = {}) => {
    await agent.hook("prompt", { prompt, ...more });
    await delay(2);
    agent.chat.turn(prompt, () => execSync(command, { cwd: repo, env: ann.env }));
    await agent.hook("turn", more);
  };
  /** Rewinds, and goes on in the rewound conversation. Returns its prompts. */
  const rewind = async () => {
    const { resume } = await agent.api.rewind({});
    agent.chat = Transcript.resumed(ann.userHome, resume);
    return promptsOf(ann, resume);
  };
  return { here, ann, repo, agent, api: agent.api, turn, rewind };
}

test("a turn that switches branches is rewound on the branch where it ended, and what git brought stays", async () => {
  const { here, repo, turn, rewind } = await start();
  git(repo, "switch", "-qc", "first");
  await turn("one", `echo 1 > one; ${COMMIT}`);
  write(repo, { mine: "by hand" });
  await turn("stack", `echo 2 > one; rm mine; ${COMMIT}; git switch -qc second; echo 2 > two`);
  expect(await rewind()).toEqual(["one"]);
  expect(tree(repo)).toEqual({ "a.txt": "one\n", one: "1\n", mine: "by hand" });

  commit(repo);
  const other = here.clone(repo);
  commit(other, { theirs: "pulled" });
  git(other, "push", "-q");
  await turn("start over", "git switch -q main; git pull -q origin main; git switch -qc third; rm a.txt");
  await rewind();
  expect([git(repo, "branch", "--show-current"), tree(repo)]).toEqual([
    "third",
    { "a.txt": "one\n", theirs: "pulled" },
  ]);

  git(repo, "switch", "-q", "second");
  commit(repo, { later: "by hand" });
  git(repo, "switch", "-q", "third");
  await turn("go back", "git switch -q second; echo 3 > three");
  await rewind();
  expect(tree(repo)).toEqual({ "a.txt": "one\n", one: "1\n", mine: "by hand", later: "by hand" });
});

test("with autosave off, a turn is rewound after the user has taken it to a branch that has no session", async () => {
  const { repo, turn, rewind } = await start("");
  git(repo, "switch", "-qc", "first");
  await turn("one", "echo 1 > one");
  await turn("two", "echo 2 > two");
  git(repo, "switch", "-qc", "second");
  expect(await rewind()).toEqual(["one"]);
  expect(tree(repo)).toEqual({ "a.txt": "one\n", one: "1\n" });
});

test("turns are kept while the agent's shell is in a nested repository, or in a folder that is gone", async () => {
  const { here, repo, api, turn, rewind } = await start();
  commit(repo, { ".gitignore": "lib\n" });
  const lib = here.repo({ "b.txt": "b" }, { name: "repo/lib", remote: false });
  await turn("one", "echo 1 > one");
  await turn("two", "echo 2 > two", { cwd: lib });
  rmSync(lib, { recursive: true });
  await turn("three", "echo 3 > three", { cwd: join(lib, "src") });
  expect((await api.log({})).map(({ title }) => title)).toEqual(["one", "two", "three"]);
  expect(await rewind()).toEqual(["one", "two"]);
});

test("a turn that made a worktree and moved into it is rewound there", async () => {
  const { ann, repo, agent } = await start();
  const inner = join(repo, ".claude/worktrees/try");
  await agent.hook("prompt");
  agent.chat.turn("try it", () => {
    git(repo, "worktree", "add", "-q", "-b", "try", inner);
    commit(inner, { tried: "it" });
    agent.chat.append(`${JSON.stringify({ type: "relocated", relocatedCwd: inner })}\n`);
    agent.chat.cwd = inner;
  });
  await agent.hook("turn", { cwd: inner });
  await (await ann.api(inner)).rewind({});
  expect(tree(inner)).toEqual({ "a.txt": "one\n" });
});

test("rewinds go on into the conversation before, past a rewind inside the agent, and bring back what a reset took", async () => {
  const { ann, repo, agent, api, turn, rewind } = await start();
  commit(repo, { pushed: "kept" });
  git(repo, "push", "-q", "origin", "main");
  await turn("one", "echo 1 > one");
  await turn("reset", "git reset -q --hard HEAD~1");
  agent.chat = new Transcript(ann.userHome, repo);
  await turn("bad", "echo 2 > two");
  await api.rewindInAgent({ agent: "claude", transcript: agent.chat.path });
  agent.chat.turn("<command-message>waymark-rewind</command-message>\n<command-name>/waymark-rewind</command-name>");
  await agent.hook("turn");
  expect((await api.log({})).at(-1).title).toBe("/waymark-rewind");
  expect((await api.rewind({})).before.text).toBe("bad");
  expect(await rewind()).toEqual(["one"]);
  expect(tree(repo)).toEqual({ "a.txt": "one\n", one: "1\n", pushed: "kept" });
});

test("a team gets no turns from a branch with a personal session, when the user only leaves that branch", async () => {
  const { here, ann, repo, agent, api, turn } = await start();
  await api.init({ store: here.store().url, space: "team" });
  await api.setup({ space: "team" });
  const saved = async () => (await api.conversations({ ref: "@" })).map(({ title, turns }) => [title, turns]);
  git(repo, "switch", "-qc", "private");
  commit(repo, { secret: "never pushed" });
  await turn("private");
  git(repo, "switch", "-q", "main");
  await agent.hook("exit");
  agent.chat = new Transcript(ann.userHome, repo);
  await turn("public");
  expect([(await api.status({})).space, await saved()]).toEqual(["team", [["public", 1]]]);

  git(repo, "switch", "-q", "private");
  await turn("private again");
  git(repo, "switch", "-q", "main");
  await agent.hook("exit");
  expect(await saved()).toEqual([["public", 1]]);
});
