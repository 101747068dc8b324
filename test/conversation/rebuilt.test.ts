import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isInUse } from "../../src/agents/index.ts";
import { jsonl } from "../agents/samples.ts";
import { scratch } from "../support/scratch.ts";
import { world, write } from "../support/world.ts";
import { Transcript } from "./transcript.ts";

/** A workspace with one checkpoint for each of `turns` turns. */
async function withTurns(w, ann, turns, name = "repo") {
  const root = w.dir(name);
  const api = await ann.api(root);
  const original = new Transcript(ann.userHome, root);
  const saves = [];
  for (let turn = 0; turn < turns; turn++) {
    original.turn(`prompt ${turn}`, () => write(root, { "a.txt": `${turn}\n` }));
    saves.push(await api.save({}));
  }
  const restore = async (turn) => Transcript.resumed(ann.userHome, (await api.restore({ ref: saves[turn].id })).resume);
  return { api, original, restore, session: saves[0].session, files: () => readdirSync(dirname(original.path)) };
}

test("going back and forth reuses untouched transcripts, and never one that the agent wrote to", async () => {
  const w = world();
  const { api, restore, files } = await withTurns(w, w.device(), 2);
  const [first, second] = [await restore(0), await restore(1)];
  for (let round = 0; round < 3; round++)
    expect([(await restore(0)).id, (await restore(1)).id]).toEqual([first.id, second.id]);
  expect(files()).toHaveLength(3);
  expect(await api.save({})).toMatchObject({ created: false, conversation: { id: second.id } });

  second.turn("more");
  await restore(0);
  expect((await restore(1)).text).not.toContain("more");
  expect(second.text).toContain("more");
});

test("only the last few untouched transcripts stay, undo still works, and erase removes the rest", async () => {
  const w = world();
  const ann = w.device();
  const { api, original, restore, session, files } = await withTurns(w, ann, 8);
  const used = await restore(0);
  used.turn("mine");
  const open = await restore(1);
  const agent = spawn(process.execPath, ["-e", "process.stdin.resume()", "--", "--resume", open.id]);
  onTestFinished(() => agent.kill());
  await once(agent, "spawn");
  const later = [];
  for (let turn = 2; turn < 7; turn++) later.push(await restore(turn));
  const named = (...transcripts) => transcripts.map(({ id }) => `${id}.jsonl`).sort();
  expect(files().sort()).toEqual(named(original, used, open, ...later.slice(-3)));

  agent.kill();
  await once(agent, "exit");
  for (const turn of [5, 4, 3, 2]) {
    const { text } = Transcript.resumed(ann.userHome, (await api.undo({})).resume);
    expect([text.includes(`prompt ${turn}`), text.includes(`prompt ${turn + 1}`)]).toEqual([true, false]);
  }
  expect(existsSync(open.path)).toBe(false);
  await ann.json(w.root, "erase", session, "--yes");
  expect(files().sort()).toEqual(named(original, used));
});

test("untouched transcripts are bounded across workspaces that were closed", async () => {
  const w = world();
  const ann = w.device();
  const workspaces = [];
  for (const name of ["a", "b", "c", "d", "e"]) {
    const workspace = await withTurns(w, ann, 2, name);
    await workspace.restore(0);
    await workspace.restore(1);
    await workspace.api.close({});
    workspaces.push(workspace);
  }
  expect(workspaces.map(({ files }) => files().length - 1)).toEqual([0, 1, 2, 2, 2]);
});

test("a Codex transcript is in use while a fork reads its turns from it", async () => {
  const [home, id] = [scratch(), randomUUID()];
  const [parent, fork] = [id, randomUUID()].map((name) => `.codex/sessions/2026/01/01/rollout-${name}.jsonl`);
  const located = { origin: { agent: "codex", id, root: home }, transcript: join(home, parent) };
  write(home, { [parent]: jsonl({ type: "session_meta", payload: {} }) });
  expect(await isInUse({ HOME: home }, located, 0)).toBe(false);
  const history_base = { thread_id: id, end_ordinal_exclusive: 1, end_byte_offset: 1 };
  write(home, { [fork]: jsonl({ type: "session_meta", payload: { history_base } }) });
  expect(await isInUse({ HOME: home }, located, 0)).toBe(true);
});
