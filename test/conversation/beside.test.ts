// What Claude Code keeps beside a transcript, and how it moves and adds to one.
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { jsonl, put, TOKEN } from "../agents/samples.ts";
import { git, read, world, write } from "../support/world.ts";
import { prompts, Transcript } from "./transcript.ts";

const memoryOf = (device, root) => join(dirname(new Transcript(device.userHome, root).path), "memory");

/** Adds one of Claude Code's records to the live branch. */
function add(chat, fields) {
  const uuid = crypto.randomUUID();
  chat.append(jsonl({ parentUuid: chat.last, uuid, cwd: chat.cwd, sessionId: chat.id, ...fields }));
  chat.last = uuid;
}

test("large outputs and the plan go back with their turns, redacted, and the old conversation keeps its own", async () => {
  const here = world();
  const [ann, repo] = [here.device("ann's first"), here.repo()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  const output = (name, bytes) => put(join(dirname(chat.path), chat.id, "tool-results", name), bytes);
  const binary = Buffer.of(0x25, 0xfd, 0xfe, 0xff, 0x22, 0x0a, 0x80);
  const plan = put(join(ann.userHome, ".claude/plans/calm-blue-fox.md"), "step one");
  chat.turn(`see /etc and ${output("a.txt", `{"type":"api-request"}\n${TOKEN}\n`)}, then ${output("b.pdf", binary)}`);
  add(chat, { type: "assistant", slug: "calm-blue-fox", message: { content: `planned in ${plan}` } });
  await api.save({});
  chat.turn(`later ${output("c.txt", "later")}`);
  add(chat, { type: "assistant", slug: "calm-blue-fox", message: { content: "ok" } });

  const rebuilt = Transcript.resumed(ann.userHome, (await api.rewind({})).resume);
  const folder = join(dirname(rebuilt.path), rebuilt.id, "tool-results");
  expect(rebuilt.text).toContain(`see /etc and ${folder}/a.txt, then ${folder}/b.pdf`);
  expect(readdirSync(folder)).toEqual(["a.txt", "b.pdf"]);
  expect(read(folder, "a.txt")).toBe('{"type":"api-request"}\n[REDACTED]\n');
  expect(readFileSync(join(folder, "b.pdf"))).toEqual(binary);
  const [, copy] = rebuilt.text.match(/planned in ([^"]+)/);
  expect(copy).toBe(join(dirname(plan), `${rebuilt.text.match(/"slug":"([^"]+)/)[1]}.md`));
  expect(copy).not.toBe(plan);
  expect([copy, plan].map((path) => readFileSync(path, "utf8"))).toEqual(["step one", "step one"]);
  await api.save({});
  expect((await api.save({})).created).toBe(false);
});

test("a message typed during a turn is read as the user's, and a rewind still takes back the whole turn", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  chat.turn("first");
  await api.save({});
  chat.turn("migrate");
  const queued = (fields) => add(chat, { type: "attachment", attachment: { type: "queued_command", ...fields } });
  queued({ prompt: [{ type: "text", text: "spare the database" }], commandMode: "prompt", origin: { kind: "human" } });
  queued({ prompt: "a task ended", commandMode: "task-notification" });
  chat.say("assistant", "Spared.");
  await api.save({});
  expect(await prompts(api, "@")).toEqual(["first", "migrate", "spare the database"]);
  expect((await api.rewind({})).before.text).toBe("migrate");
});

test("a conversation belongs to the worktree of its last message, wherever Claude Code has filed it", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo({ ".gitignore": ".claude\n", "web/a": "" })];
  const tree = join(repo, ".claude/worktrees/b");
  git(repo, "worktree", "add", "-q", tree, "-b", "b");
  const [inMain, inTree] = [await ann.api(repo), await ann.api(tree)];
  const chat = new Transcript(ann.userHome, repo);
  const move = (to) => {
    const path = join(dirname(new Transcript(ann.userHome, to).path), `${chat.id}.jsonl`);
    renameSync(chat.path, path);
    Object.assign(chat, { path, cwd: to });
    chat.append(jsonl({ type: "relocated", relocatedCwd: to, sessionId: chat.id }));
  };
  chat.turn("begin");
  await inMain.save({});
  move(tree);
  chat.turn("work in b");
  await inTree.save({});
  chat.cwd = join(tree, "web");
  chat.turn("after a cd");
  move(repo);
  await inTree.save({});
  expect(await prompts(inTree, "@")).toEqual(["begin", "work in b", "after a cd"]);
  await inMain.save({});
  expect(await prompts(inMain, "@")).toEqual(["begin"]);

  const { resume } = await inTree.rewind({});
  expect(resume.cwd).toBe(tree);
  expect(Transcript.resumed(ann.userHome, resume).text).not.toContain("relocated");
});

test("memory reaches one's other device, never over newer memory, and no copy or team session has it", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const repo = here.repo();
  const clone = here.clone(repo);
  const [first, second] = [await ann.api(repo), await bob.api(clone)];
  const [mine, theirs] = [memoryOf(ann, repo), memoryOf(bob, clone)];
  write(theirs, { "older.md": "only here" });
  utimesSync(join(theirs, "older.md"), 1000, 1000);
  write(mine, { "MEMORY.md": `likes tabs ${TOKEN}`, "older.md": "from ann", "newer.md": "from ann", "gone.md": "x" });
  for (const name of readdirSync(mine)) utimesSync(join(mine, name), 2000, 2000);
  write(theirs, { "newer.md": "from bob" });
  const chat = new Transcript(ann.userHome, repo);
  chat.turn("one");
  await first.save({});
  chat.turn("two");
  const { session } = await first.save({});
  await first.sync({});
  await second.sync({});
  await second.open({ session });
  const texts = () => readdirSync(theirs).map((name) => `${name}: ${read(theirs, name)}`);
  expect(texts()).toEqual([
    "MEMORY.md: likes tabs [REDACTED]",
    "gone.md: x",
    "newer.md: from bob",
    "older.md: from ann",
    "older.md.replaced-1000000: only here",
  ]);
  rmSync(join(theirs, "gone.md"));
  await second.rewind({});
  expect(existsSync(join(theirs, "gone.md"))).toBe(false);

  const cat = here.device("cat");
  const { space } = await ann.json(repo, "init", "--store", here.path("team"), "--space", "team");
  await cat.json(here.root, "join", (await ann.json(repo, "invite", "--space", space)).code);
  const shared = await first.share({ session, space });
  await ann.json(repo, "new", "--space", "team");
  chat.turn("three");
  const direct = await first.save({});
  await first.sync({});
  const third = await cat.api();
  await third.sync({});
  const { phrase } = await ann.json(repo, "export", session, here.path("copy"));
  const imported = await cat.json(here.root, "import", here.path("copy"), "--space", "personal", { input: phrase });
  for (const [at, copy] of [shared, direct, imported].entries()) {
    const root = here.clone(repo, `cat-${at}`);
    expect((await third.open({ cwd: root, session: copy.session })).resume.agent).toBe("claude");
    expect(existsSync(memoryOf(cat, root))).toBe(false);
  }
});
