import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { auditSentence } from "../../src/text/audit-sentence.ts";
import { world, write } from "../support/world.ts";
import { agentIn } from "../turns/agent.ts";

const summaries = async (api) => (await api.audit({})).map(({ summary }) => summary.replace(/\b[0-9a-f]{8} /g, ""));

test("each act says what it did, also when it stays on one checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { api, turn } = await agentIn(ann, repo);
  await turn("one", { "a.txt": "1\n" });
  await api.save({ title: "One" });
  for (const word of ["private-two", "private-three", "private-four"]) await turn(word, { [word]: word });
  await api.rewind({ turns: 2 });
  await api.undo({});
  await api.rewind({ only: "files" });
  await api.rewind({ turns: 3 });
  write(repo, { "a.txt": "2\n" });
  await api.restore({ ref: "@" });
  await api.publish({});
  write(repo, { "a.txt": "3\n" });
  const { id } = await api.save({ title: "Three" });
  await api.restore({ ref: "@~1" });
  await api.drop({ ref: id });
  await api.undrop({ ref: id });
  write(repo, { "b.txt": "4\n" });
  await api.save({ title: "Four" });
  await api.merge({ ref: id });
  expect(await summaries(api)).toEqual([
    'rewound 2 turns, to unsaved work on top of "One"',
    'undid a rewind, back to unsaved work on top of "One"',
    'rewound the files by 1 turn, to unsaved work on top of "One"',
    'rewound 3 turns, to "One"',
    'restored "One" as it was saved',
    'published "One"',
    'restored "One", from "Three"',
    'dropped "Three"',
    'brought back "Three", which had been dropped',
    'merged "Three" into "Four"',
  ]);
  expect(JSON.stringify(await api.audit({}))).not.toContain("private");
  expect(await ann.text(repo, "audit")).toMatch(/rewind +rewound 2 turns, to unsaved work on top of \w{8} "One"/);
});

test("a run that goes back is audited, with its files or without", async () => {
  const w = world();
  const repo = w.repo();
  const api = await w.device().api(repo);
  const run = { kind: "loop", name: "job" };
  let after = null;
  const save = async (title, more) => {
    write(repo, { "a.txt": title });
    const input = { ...run, step: randomUUID(), after, phase: "iteration-end", state: {}, messages: [], title };
    after = (await api.runSave({ ...input, sync: true, expiresAfterMs: null, ...more })).run.step;
    return after;
  };
  const first = await save("First");
  await save("Second");
  await save("Third", { rewoundTurns: 1 });
  await api.runResume({ ...run, step: randomUUID(), after, from: first, restoreFiles: true, expiresAfterMs: null });
  expect(await summaries(api)).toEqual([
    'rewound the conversation by 1 turn, and kept the files at "Second"',
    'resumed a run with the files of "First", from "Third"',
  ]);
});

test("a rewind that release 1 recorded within one checkpoint is still told as one", () => {
  expect(auditSentence({ action: "rewind", from: "a", to: "a" })).toEqual([
    "rewound work that came after ",
    { end: "to" },
  ]);
});
