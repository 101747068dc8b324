import { readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { editsOf } from "../../src/agents/parsing/edits.ts";
import { commit, git, read, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";
import { creditsIn, editorIn, outline, PULL, pullRequest } from "./story.ts";

const FILES = ["README.md", "src/cart.js", "src/codes.js", "test/codes.test.js"];
const pathsOf = ({ files }) => files.map(({ path }) => path);

test("a device with no clone reads a pull request by its URL, branch or commit, and after an update still gets what was pushed", async () => {
  const w = world();
  const { bob, repo, agent, session, last, stray, published } = await pullRequest(w);
  const api = await bob.api();

  const review = await api.review({ session: `${PULL}/files` });
  expect(review).toMatchObject({
    checkpoint: last,
    links: [PULL],
    published: { commit: published.commit, outOfDate: false },
    handoff: { summary: "Codes work; stacking is not decided." },
    gaps: [],
  });
  expect(outline(review)).toEqual([
    ["Add discount codes", "src/cart.js", "src/codes.js"],
    ["abandoned: Try a rules engine", "src/engine.js"],
    ["hand", "README.md"],
    ["Test the codes", "test/codes.test.js"],
    ["Fix the typo", "src/codes.js"],
    ["abandoned: Rewrite it in Rust", "main.rs"],
  ]);
  expect(creditsIn(review, "src/cart.js")).toEqual([
    ["-  // TODO: discounts", "Add discount codes"],
    ["+  sum -= discount(items);", "Add discount codes"],
  ]);
  expect(creditsIn(review, "src/codes.js").map(([, by]) => by)).toEqual(["Add discount codes", "Fix the typo"]);
  expect(creditsIn(review, "README.md")).toEqual([["+Ask Ann about codes.", "hand"]]);

  for (const name of [PULL, published.branch, published.commit.slice(0, 10)]) {
    expect(await api.show({ session: name, ref: "@" })).toMatchObject({ id: last, whole: { links: [PULL] } });
    expect(pathsOf(await api.diff({ session: name }))).toEqual(FILES);
  }
  expect((await api.show({ session: "discounts", ref: "@" })).id).toBe(stray);
  // The author's workspace is at the stray checkpoint.
  expect(pathsOf(await agent.api.diff({ session: PULL }))).toEqual(FILES);
  expect((await api.handoff({ session: PULL })).note.next).toEqual(["Decide on stacking"]);
  expect((await api.exportSession({ session: PULL, file: "out.waymark" })).session).toBe(session);
  await expect(api.erase({ session: PULL })).rejects.toMatchObject({ code: "unknown-session" });
  const [shown, said] = await Promise.all(
    ["show", "conversation"].map((command) => bob.text(bob.userHome, command, "--session", PULL)),
  );
  for (const text of [PULL, ...FILES, "Decide on stacking"]) expect(shown).toContain(text);
  expect(said).toMatch(/Add discount codes.*Write src\/codes\.js.*Test the codes.*Fix the typo/s);
  expect(said).not.toContain("Rust");

  const other = w.clone(repo);
  commit(other, { "other.txt": "two\n", "src/cart.js": `// Licence\n${read(other, "src/cart.js")}` });
  git(other, "push", "-q");
  await agent.api.update({});
  await agent.api.sync({});
  const after = await api.review({ session: PULL });
  expect(after).toMatchObject({ base: review.base, files: review.files, published: { outOfDate: true } });
  const { base64 } = await api.file({ session: PULL, path: "src/cart.js" });
  expect(atob(base64).trimEnd()).toBe(git(repo, "show", `${published.commit}:src/cart.js`));
  expect((await api.log({ session })).filter(({ outOfDate }) => outOfDate).map(({ id }) => id)).toEqual([last]);

  await agent.api.restore({ ref: last });
  await agent.api.publish({});
  await agent.api.sync({});
  const again = await api.review({ session: PULL });
  expect(again.published.outOfDate).toBe(false);
  expect(outline(again)).toContainEqual(["git", "src/cart.js"]);
  expect(creditsIn(again, "src/cart.js")).toEqual(creditsIn(review, "src/cart.js"));
});

test("one checkpoint of several turns and an edit by hand is told as a diff for each, and a rename keeps its lines' prompts", async () => {
  const w = world();
  const repo = w.repo({ "a.js": "one();\ntwo(1);\nthree();\nfour();\nfive();\nsix();\nseven();\neight();\n" });
  const { api, ask } = await editorIn(w.device(), repo);
  await api.new({});
  const unhooked = ["Done.", { hooks: false }];
  await ask("Log first", (tools) => tools.edit("a.js", "one();", "log();\none();"), ...unhooked);
  await ask("Pass two", (tools) => tools.edit("a.js", "1", "2"), ...unhooked);
  await ask("Drop four", (tools) => tools.edit("a.js", "four();\n", ""), ...unhooked);
  write(repo, { "a.js": `${read(repo, "a.js")}mine();\n` });
  await api.save({ title: "All at once" });
  await ask("Rename it", (tools) => tools.run("git mv a.js b.js", () => git(repo, "mv", "a.js", "b.js")), ...unhooked);
  await api.save({ title: "Renamed" });

  const review = await api.review({});
  expect(outline(review).map(([step]) => step)).toEqual(["hand", "Log first", "Pass two", "Drop four", "Rename it"]);
  expect(review.steps[2].files[0].patch).toBe(
    "diff --git a b\n@@ -1,6 +1,6 @@\n log();\n one();\n-two(1);\n+two(2);\n three();\n four();\n five();\n",
  );
  expect(creditsIn(review, "b.js")).toEqual([
    ["+log();", "Log first"],
    ["-two(1);", "Pass two"],
    ["+two(2);", "Pass two"],
    ["-four();", "Drop four"],
    ["+mine();", "hand"],
  ]);
});

test("what a command made is the turn's where captures show it, and elsewhere is credited to no prompt", async () => {
  const w = world();
  const { ann, bob, space } = await w.pair();
  ann.configure(AUTOSAVE);
  const repo = w.repo({ "notes.txt": "one\n", "old.txt": "old\n" });
  const { api, ask } = await editorIn(ann, repo);
  const { session } = await api.new({ space });
  write(repo, { "notes.txt": "one\nmine\nonly in a capture\n" });
  await ask("Generate the client", (tools) => {
    tools.edit("notes.txt", "only in a capture\n", "");
    tools.run("make", () => write(repo, { "client.js": "generated\n" }));
    tools.run("rm old.txt", () => rmSync(join(repo, "old.txt")));
  });
  await api.sync({});

  const here = await api.review({});
  expect(outline(here)).toEqual([
    ["hand", "notes.txt"],
    ["Generate the client", "client.js", "old.txt"],
  ]);
  expect(JSON.stringify(here)).not.toContain("only in a capture");
  const reviewer = await bob.api();
  await reviewer.sync({});
  const there = await reviewer.review({ session });
  expect(outline(there)).toEqual([
    ["Generate the client", "old.txt"],
    ["unclear", "client.js", "notes.txt"],
  ]);
  expect(there.steps[1].near).toEqual([0]);
});

test("merged lines, pulled commits and turns that were rewound out of the conversation keep their own credit", async () => {
  const w = world();
  const ann = w.device();
  ann.configure(AUTOSAVE);
  const repo = w.repo({ "a.txt": "1\n2\n3\n4\n5\n6\n" });
  const agent = await editorIn(ann, repo);
  const { api, ask } = agent;
  const start = await ask("Start", (tools) => tools.write("start.txt", "start\n"));
  const side = await ask("On the side", (tools) => tools.edit("a.txt", "5\n", "five\n"));
  await api.restore({ ref: start });
  agent.clear();
  await ask("On the line", (tools) => tools.write("line.txt", "line\n"));
  await api.merge({ ref: side });
  await api.save({ title: "Both" });
  const other = w.clone(repo);
  commit(other, { "a.txt": "0\n1\n2\n3\n4\n5\n6\n" });
  git(other, "push", "-q");
  git(repo, "pull", "-q", "--autostash", "--rebase", "origin", "main");
  await ask("After the pull", (tools) => tools.edit("a.txt", "2\n", ""));
  await api.rewind({ only: "conversation" });
  await api.save({ title: "Without the last turn" });

  const review = await api.review({});
  expect(outline(review)).toEqual([
    ["Start", "start.txt"],
    ["On the side", "a.txt"],
    ["On the line", "line.txt"],
    ["merge"],
    ["git", "a.txt"],
    ["After the pull", "a.txt"],
  ]);
  expect(creditsIn(review, "a.txt")).toEqual([
    ["-2", "After the pull"],
    ["-5", "On the side"],
    ["+five", "On the side"],
  ]);
});

test("a long story with a change that is made twice arrives whole in a few packs, and needs no git remote", async () => {
  const w = world();
  const { ann, bob, space } = await w.pair();
  const repo = w.repo({ "a.txt": "one\n" });
  const { api, ask } = await editorIn(ann, repo);
  const { session } = await api.new({ space });
  const texts = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "i", "k"];
  for (const [at, text] of texts.entries()) {
    const work = (tools) => [tools.write("flag.txt", `${text}\n`), tools.write("log.txt", `${at}\n`)];
    await ask(`Turn ${at}`, work, "Done.", { hooks: false });
    await api.save({});
  }
  await api.sync({});
  const reviewer = await bob.api();
  await reviewer.sync({});

  renameSync(`${repo}.git`, `${repo}.gone`);
  const story = texts.map((_, at) => [`Turn ${at}`, "flag.txt", "log.txt"]);
  expect(outline(await reviewer.review({ session }))).toEqual(story);
  renameSync(`${repo}.gone`, `${repo}.git`);
  const packs = () =>
    readdirSync(join(bob.home, "objects"), { recursive: true }).filter((name) => name.endsWith(".pack"));
  const before = packs().length;
  expect(outline(await reviewer.review({ session }))).toEqual(story);
  expect(packs().length - before).toBeLessThan(texts.length - 2);
  expect((await reviewer.verify({})).ok).toBe(true);
});

test("a pull request that was pushed with git is read at its head, and not at the session's later commits", async () => {
  const w = world();
  const ann = w.device();
  ann.configure(AUTOSAVE);
  const repo = w.repo();
  git(repo, "switch", "-qc", "feature");
  const { api, ask } = await editorIn(ann, repo);
  const pushed = await ask("Build it", (tools) => tools.write("built.txt", "built\n"));
  commit(repo);
  git(repo, "push", "-q", "origin", "HEAD:refs/pull/7/head");
  await api.link({ url: PULL });
  await ask("Try more", (tools) => tools.write("more.txt", "more\n"));
  commit(repo);

  const review = await (await ann.api()).review({ session: PULL });
  expect(review).toMatchObject({ checkpoint: pushed, attempts: [{ title: "Try more", later: true }] });
  expect(pathsOf(review)).toEqual(["built.txt"]);
});

const PATCH = "*** Begin Patch\n*** Update File: a.js\n@@ main\n keep\n-old\n+new\n*** End Patch\n";
test.each([
  ["Edit", { file_path: "a.js", old_string: "keep\nold", new_string: "keep\nnew" }],
  ["MultiEdit", { file_path: "a.js", edits: [{ old_string: "keep\nold", new_string: "keep\nnew" }] }],
  ["replace", { file_path: "a.js", old_string: "keep\r\nold\r\n", new_string: "keep\r\nnew\r\n" }],
  ["edit", { path: "a.js", edits: [{ oldText: "keep\nold", newText: "keep\nnew" }] }],
  ["edit", { filePath: "a.js", oldString: "keep\nold", newString: "keep\nnew" }],
  ["str_replace_editor", { command: "str_replace", path: "a.js", old_str: "keep\nold", new_str: "keep\nnew" }],
  ["apply_patch", PATCH],
  ["apply_patch", { patchText: PATCH }],
  ["exec_command", { cmd: `apply_patch <<'EOF'\n${PATCH}EOF` }],
])("a call of %s is read as a diff (%#)", (tool, input) => {
  const lines = [
    { kind: "context", text: "keep" },
    { kind: "removed", text: "old" },
    { kind: "added", text: "new" },
  ];
  expect(editsOf(tool, input)).toEqual([{ path: "a.js", from: null, action: "edit", hunks: [lines] }]);
});

test("after a turn that was stopped while it thought, each link still leads to its prompt, and no message is cut off", async () => {
  const w = world();
  const { api, chat, turn } = await agentIn(w.device(), w.repo());
  await api.new({});
  chat.say("user", "Think hard");
  chat.say("assistant", [{ type: "thinking", thinking: "Where to begin?" }]);
  await turn("Just do it", { "a.txt": "done\n" });
  const { id: ref } = await api.save({});
  const thread = await api.conversation({ ref, thinking: true });
  expect((await api.conversations({ ref }))[0].messages).toBe(thread.length);
  const { prompts } = await api.show({ ref });
  expect(prompts.first.map(({ index }) => thread[index].text)).toEqual(["Think hard", "Just do it"]);
  const turns = (await api.review({ ref })).steps.flatMap((step) => step.turn ?? []);
  expect(turns.map(({ message }) => thread[message].text)).toEqual(["Think hard", "Just do it"]);
});
