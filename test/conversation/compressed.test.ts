import { execFileSync, spawnSync } from "node:child_process";
import { appendFileSync, existsSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { conversationInFile, findConversation, loadFromDisk, readConversation } from "../../src/agents/index.ts";
import { jsonl, put, said } from "../agents/samples.ts";
import { setUpAgent } from "../support/agents.ts";
import { needs } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { CLI, world } from "../support/world.ts";

const hasZstd = spawnSync("zstd", ["--version"]).status === 0;
const needsZstd = (context) => needs(context, hasZstd, "zstd is not installed");
const compress = (...paths) => execFileSync("zstd", ["-q", "--rm", ...paths]);
const speech = (role, text, ordinal) => ({
  ordinal,
  type: "response_item",
  payload: { type: "message", role, content: [{ text }] },
});
const idOf = (n) => `0000000${n}-0000-4000-8000-000000000000`;

function rollout(home, n, cwd, meta, ...records) {
  const header = { ordinal: 0, type: "session_meta", payload: { id: idOf(n), cwd, ...meta } };
  return put(join(home, `.codex/sessions/2026/01/02/rollout-${idOf(n)}.jsonl`), jsonl(header, ...records));
}

test("a compressed fork is found with its compressed parent and subagent, also by its name", (context) => {
  needsZstd(context);
  const [home, root] = [scratch(), scratch()];
  const long = Array.from({ length: 60_000 }, (_, n) => n * n).join(" ");
  const parent = rollout(home, 1, root, {}, speech("user", long, 1));
  const history_base = { thread_id: idOf(1), end_ordinal_exclusive: 2, end_byte_offset: statSync(parent).size };
  appendFileSync(parent, jsonl(speech("user", "later", 2)));
  const spawned = { source: { subagent: { thread_spawn: { parent_thread_id: idOf(2) } } } };
  const subagent = rollout(home, 3, root, spawned, speech("user", "look", 1));
  const fork = rollout(home, 2, root, { history_base }, speech("user", "forked", 2));
  const place = { env: { HOME: home }, root };
  const before = loadFromDisk(findConversation(place, { agent: "codex", transcript: fork }));
  compress(parent, subagent, fork);
  put(join(fork, "../rollout-broken.jsonl.zst"), "not compressed");

  for (const found of [findConversation(place), conversationInFile(place, `${fork}.zst`)]) {
    const stored = loadFromDisk(found);
    expect(stored.files.map(({ bytes }, at) => bytes.equals(before.files[at].bytes))).toEqual([true, true, true]);
    expect(said(readConversation(stored))).toEqual([`user: ${long}`, "user: forked"]);
  }
});

test("a compressed file that is cut short or expands too far is refused by name", async (context) => {
  needsZstd(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const path = rollout(ann.userHome, 1, repo, {}, ...Array.from({ length: 9000 }, (_, n) => speech("user", `${n}`)));
  compress(path);
  truncateSync(`${path}.zst`, statSync(`${path}.zst`).size - 20);
  const warnings = [];
  const api = await ann.api(repo);
  await api.save({}, { onWarning: (message) => warnings.push(message) });
  expect(warnings).toEqual([expect.stringContaining(`${path}.zst is damaged`)]);

  // Each of these blocks repeats one byte 128 KiB times.
  const blocks = Buffer.from("02001061".repeat(4097), "hex");
  const huge = put(w.path("huge.jsonl.zst"), Buffer.concat([Buffer.from("28b52ffd0038", "hex"), blocks]));
  await expect(api.save({ conversation: huge })).rejects.toThrow("huge.jsonl.zst expands to more than 512 MiB");
});

test("a conversation stays the same one when it is compressed, and when the real Codex expands it", async (context) => {
  needsZstd(context);
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const codex = await setUpAgent(context, "codex", { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
  const api = await ann.api(repo);
  await codex.turn(repo, "first prompt", [{ text: "answer one" }]);
  const first = await api.save({});
  await codex.turn(repo, "detour", [], { again: true });
  await api.save({});
  // A rebuilt transcript differs from the stored bytes, so reading it anew would show.
  await api.restore({ ref: first.id });
  await codex.run([process.execPath, CLI, "resume", "--", "second prompt"], repo, [{ text: "answer two" }]);
  const { transcript } = (await api.save({})).conversation;

  compress(transcript);
  expect(await api.save({})).toMatchObject({ created: false });
  expect(await codex.run([process.execPath, CLI, "resume", "--", "third prompt"], repo)).toContain("answer two");
  expect([existsSync(transcript), existsSync(`${transcript}.zst`)]).toEqual([true, false]);
  compress(transcript);
  await api.save({});
  const prompts = (await api.conversation({})).filter(({ role }) => role === "user").map(({ text }) => text);
  expect(prompts).toEqual(["first prompt", "second prompt", "third prompt"]);
  expect(await ann.json(repo, "conversation", "--list")).toHaveLength(1);
});
