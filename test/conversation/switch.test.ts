import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { jsonl, TOKEN } from "../agents/samples.ts";
import { AGENTS, setUpAgent } from "../support/agents.ts";
import { CLI, read, world, write } from "../support/world.ts";
import { prompts, Transcript } from "./transcript.ts";

const transcriptsIn = (home, folder) =>
  existsSync(join(home, folder))
    ? readdirSync(join(home, folder), { recursive: true })
        .filter((name) => name.endsWith(".jsonl"))
        .map((name) => join(home, folder, name))
    : [];

/** A workspace in which Claude Code has had `turns` turns, each of which wrote its number and was saved. */
async function afterTurns(turns) {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  await api.save({});
  const chat = new Transcript(ann.userHome, repo);
  for (let turn = 1; turn <= turns; turn++) {
    chat.turn(`prompt number ${turn}.`, () => write(repo, { "a.txt": `${turn}\n` }));
    if (turn > turns - 3) await api.save({});
  }
  return { w, repo, ann, api, chat };
}

/** As `afterTurns`, but the turns were pi's, so that a made-up Claude Code can go on from their copy. */
async function copiedToClaude() {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  await api.save({});
  let text = jsonl({ type: "session", id: "first", cwd: repo });
  const say = (id, role, content) => {
    text += jsonl({ type: "message", id, timestamp: new Date().toISOString(), message: { role, content } });
    write(ann.userHome, { [`.pi/agent/sessions/-${repo.replaceAll("/", "-")}--/first.jsonl`]: text });
  };
  for (const turn of [1, 2, 3]) {
    say(`asked-${turn}`, "user", `prompt number ${turn}.`);
    say(`answered-${turn}`, "assistant", [{ type: "toolCall", id: `c${turn}`, name: "bash", arguments: {} }]);
    write(repo, { "a.txt": `${turn}\n` });
    await api.save({});
  }
  return { repo, ann, api, copy: Transcript.resumed(ann.userHome, await api.resume({ agent: "claude" })) };
}

test.for(AGENTS)("the real %s gets the first of another agent's ten turns, and goes on", async (name, context) => {
  const { w, repo, ann, api } = await afterTurns(10);
  const agent = await setUpAgent(context, name, { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
  if (name === "claude") {
    const said = (await api.conversation({})).map(({ role, text, tools }) => ({
      role,
      text,
      tools: tools.map((tool) => ({ ...tool, result: tool.result.text })),
    }));
    write(w.root, { "chat.jsonl": jsonl(...said) });
    rmSync(join(ann.userHome, ".claude/projects"), { recursive: true });
    await api.save({ conversation: w.path("chat.jsonl") });
  }
  const words = { gemini: ["--prompt=go on"], qwen: ["--prompt=go on"], copilot: ["--prompt=go on"] }[name] ?? [
    "go on",
  ];
  const sent = await agent.run([process.execPath, CLI, "resume", "--agent", name, "--", ...words], repo);
  expect([...new Set(sent.match(/prompt number \d+/g))]).toEqual(
    Array.from({ length: 10 }, (_, at) => `prompt number ${at + 1}`),
  );
  for (const text of [`made ${repo}/out`, "was copied from", "go on"]) expect(sent).toContain(text);
  expect(sent).not.toMatch(/"model":"(<synthetic>|copied-history)"/);

  const { id, conversation } = await api.save({});
  expect(conversation).toMatchObject({ agent: name });
  expect((await api.conversations({})).at(-1)).toMatchObject({ agent: name, turns: 1, current: true });
  expect(await api.show({ ref: id })).toMatchObject({ conversation: { newMessages: 2 } });
});

test("a copy is written once, and is neither current nor unsaved until it gets a prompt", async () => {
  const { repo, ann, api, copy } = await copiedToClaude();
  const again = await ann.json(repo, "resume", "--agent", "claude", "--print");
  expect(again).toEqual({
    agent: "claude",
    title: "Claude Code",
    command: ["claude", "--resume", copy.id],
    cwd: repo,
    unapproved: [],
    fromBrief: false,
  });
  for (const agent of ["codex", "gemini", "qwen"]) await api.resume({ agent });
  // The agent starts, and exits.
  copy.append(jsonl({ type: "cost-state", totalCostUSD: 0 }));
  expect(await api.resume({ agent: "claude" })).toEqual(again);
  expect(transcriptsIn(ann.userHome, ".claude")).toEqual([copy.path]);
  expect(transcriptsIn(ann.userHome, ".codex")).toHaveLength(1);
  expect(await api.status({})).toMatchObject({ unsavedTurns: false });
  expect(await api.save({})).toMatchObject({ created: false });
  expect(await api.resume({})).toMatchObject({ agent: "pi" });
  rmSync(join(ann.userHome, ".pi"), { recursive: true });
  await api.new({ name: "other" });
  expect(await api.save({})).toMatchObject({ conversation: null });

  copy.turn("my own");
  expect(await api.save({})).toMatchObject({ conversation: { agent: "claude" } });
  expect((await api.resume({})).command).toEqual(again.command);
});

test("copies of a growing conversation are few, and go when their session is erased", async () => {
  const { repo, ann, api, chat } = await afterTurns(1);
  for (let turn = 0; turn < 5; turn++) {
    chat.turn(`more ${turn} ${TOKEN}`);
    await api.resume({ agent: "codex" });
  }
  const copies = transcriptsIn(ann.userHome, ".codex").map((path) => readFileSync(path, "utf8"));
  expect(copies).toHaveLength(3);
  expect(copies.join()).toContain("more 4 [REDACTED]");
  expect(copies.join()).not.toContain(TOKEN);
  await ann.json(repo, "erase", (await api.save({})).session, "--yes");
  expect(transcriptsIn(ann.userHome, ".codex")).toEqual([]);
});

test("copied turns count once, and switching back brings the later turns with one note", async () => {
  const { repo, ann, api, copy } = await copiedToClaude();
  copy.turn("my own", () => write(repo, { "a.txt": "4\n" }));
  await api.save({});
  expect(await api.conversations({})).toMatchObject([
    { agent: "pi", turns: 3 },
    { agent: "claude", turns: 1, title: "prompt number 1.", current: true },
  ]);
  expect((await api.conversation({ since: "@~1" })).map(({ text }) => text)).toEqual(["my own", "", "Done."]);
  expect((await api.handoff({ turns: 9 })).turns.map(({ prompt }) => prompt.slice(-4))).toEqual([
    "r 1.",
    "r 2.",
    "r 3.",
    " own",
  ]);
  const back = read("/", (await api.resume({ agent: "pi" })).command[2]);
  expect(back.match(/prompt number \d|my own|copied from [\w ]+/g)).toEqual([
    ...[1, 2, 3].map((turn) => `prompt number ${turn}`),
    "my own",
    "copied from Claude Code",
  ]);
  expect(await ann.json(repo, "continue", "--agent", "codex", "--brief")).toMatchObject({
    command: ["codex", "--", expect.stringContaining("> my own")],
  });
  expect(await ann.json(repo, "resume", "--brief")).toMatchObject({ agent: "claude", fromBrief: true });
});

test("a rewind to a copied turn takes back the first agent's files too, and stays in the second agent", async () => {
  const { repo, ann, api, copy } = await copiedToClaude();
  copy.turn("my own", () => write(repo, { "a.txt": "4\n" }));
  await api.save({});
  const { resume, before } = await api.rewind({ turns: 3 });
  expect([read(repo, "a.txt"), before.text, resume.agent]).toEqual(["1\n", "prompt number 2.", "claude"]);
  expect(await prompts(api)).toEqual(["prompt number 1."]);
  expect(Transcript.resumed(ann.userHome, resume).text).toContain("was copied from pi");
  expect((await api.conversations({})).at(-1)).toMatchObject({ agent: "claude", turns: 0 });
  await api.rewind({});
  expect(read(repo, "a.txt")).toBe("one\n");
  await api.undo({});
  await api.undo({});
  expect(read(repo, "a.txt")).toBe("4\n");
});

test("the rewind command, as the first thing said to a copy, takes back the first agent's last turn", async () => {
  const { repo, api, copy } = await copiedToClaude();
  const { resume } = await api.rewindInAgent({ agent: "claude", transcript: copy.path, restart: true });
  expect([read(repo, "a.txt"), resume.agent]).toEqual(["2\n", "claude"]);
  expect(await prompts(api)).toEqual(["prompt number 1.", "prompt number 2."]);
});

test("the user is told of a shortening, and the brief takes over where no copy can be written", async () => {
  const { repo, ann, chat } = await afterTurns(1);
  for (let turn = 0; turn < 100; turn++) chat.turn(`${turn} ${"word ".repeat(1000)}`);
  const { stdout, stderr } = await ann.run(repo, "resume", "--agent", "codex", "--print");
  expect(stdout).toMatch(/^codex resume [\w-]+\n$/);
  expect(stderr).toMatch(/shortened to 300 KB for Codex: \d+ turns are left out of its middle/);
  write(ann.userHome, { ".qwen": "not a folder" });
  expect(await ann.text(repo, "resume", "--agent", "qwen", "--print")).toMatch(
    /gets only a brief.*You are taking over/s,
  );
});

test("on another device, a copy of a conversation without times has that device's paths, and rewinds its files", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const clone = w.clone(repo);
  const [hers, his] = [await ann.api(repo), await bob.api(clone)];
  const { session } = await hers.save({});
  let text = "";
  for (const turn of [1, 2]) {
    text += jsonl({ role: "user", text: `turn ${turn} in ${repo}/a.txt` }, { role: "assistant", text: "Done." });
    write(w.root, { "chat.jsonl": text, "repo/a.txt": `${turn}\n` });
    await hers.save({ conversation: w.path("chat.jsonl") });
  }
  await hers.sync({});
  const copy = Transcript.resumed(bob.userHome, await his.continue({ session, agent: "claude" }));
  copy.turn("my own", () => write(clone, { "a.txt": "3\n" }));
  await his.save({});
  await his.rewind({ turns: 2 });
  expect(read(clone, "a.txt")).toBe("1\n");
  expect(await prompts(his)).toEqual([`turn 1 in ${clone}/a.txt`]);
});
