import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { cutBefore, readConversation, withMarks, withoutMarks } from "../../src/agents/index.ts";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { FILE, TREE } from "../../src/git/objects/tree-format.ts";
import { Git } from "../../src/git/process/git.ts";
import { appendTo, chunksOf, storeWhole } from "../../src/session/conversation/chunks.ts";
import { loadPart } from "../../src/session/conversation/stored.ts";
import { jsonl, SESSION, said, storedAs } from "../agents/samples.ts";
import { scratch } from "../support/scratch.ts";

async function newWriter() {
  const store = await ObjectStore.open(new Git(process.env), scratch(), "sha1");
  onTestFinished(() => store.close());
  return new ObjectWriter(store);
}

test("marks give back exactly the bytes that went in", () => {
  const origin = { agent: "claude", id: SESSION, root: '/home/zoë/"app"', directory: "" };
  const words = [SESSION, JSON.stringify(origin.root), '"', "\\", "\n", '"thinking":', '"id":', "/"].map((word) =>
    Buffer.from(word),
  );
  const piece = fc.oneof(
    fc.constantFrom(...words),
    fc.constantFrom(0xfd, 0xfe, 0xff, 0).map((byte) => Buffer.of(byte)),
  );
  const roundTrip = (pieces) => {
    const bytes = Buffer.concat(pieces);
    expect(withoutMarks(withMarks(bytes, origin), origin)).toEqual(bytes);
  };
  fc.assert(fc.property(fc.array(piece, { maxLength: 30, size: "max" }), roundTrip), { seed: 1, numRuns: 200 });
});

test("a file keeps its order as its tree of chunks overflows at each level", async () => {
  const writer = await newWriter();
  const lines = Array.from({ length: 4100 }, (_, n) => Buffer.from(`${n % 67}\n`));
  const oids = await Promise.all(lines.map((line) => writer.add("blob", line)));
  // Nearly full, as the stored form is documented, so that a few appends cross both boundaries.
  const treeOf = (mode, children) => writer.addTree(new Map(children.map((oid, at) => [String(at), { mode, oid }])));
  const leaves = Array.from({ length: 63 }, (_, at) => treeOf(FILE, oids.slice(at * 64, at * 64 + 64)));
  let file = await treeOf(TREE, [await treeOf(TREE, await Promise.all(leaves))]);
  for (const line of lines.slice(63 * 64)) file = await appendTo(writer, file, line);
  await writer.flush();
  expect(await chunksOf(writer.store, file)).toEqual(oids);
  expect((await writer.store.tree(file)).size).toBe(2);
  const shorter = await storeWhole(writer, Buffer.concat(lines.slice(0, 70)), file);
  expect(await chunksOf(writer.store, shorter)).toEqual(oids.slice(0, 70));
});

test.for([
  ["newer-format", '{"version": 3}'],
  ["newer-format", '{"version": 2, "origin": {"agent": "tomorrow"}}'],
  ["damaged-conversation", "not JSON"],
])("a manifest that cannot be read is refused as %s", async ([code, manifest]) => {
  const writer = await newWriter();
  const part = await writer.addTree(
    new Map([["manifest", { mode: FILE, oid: await writer.add("blob", Buffer.from(manifest)) }]]),
  );
  await writer.flush();
  await expect(loadPart(writer.store, part)).rejects.toMatchObject({ code });
});

test("a cut Gemini CLI conversation holds no text of the later turns, nor of what subagents did since", () => {
  const message = (id, type, second) => ({
    id,
    type,
    timestamp: `2026-03-04T05:06:0${second}Z`,
    content: [{ text: `text of ${id}` }],
  });
  const header = { sessionId: SESSION, projectHash: "hash" };
  const stored = storedAs(
    "gemini",
    jsonl(header, message("a", "user", 1), message("b", "gemini", 2), message("late", "user", 5)),
  );
  const subagent = (name, ...messages) => ({
    name: `subagents/${name}.jsonl`,
    bytes: Buffer.from(jsonl(header, ...messages)),
  });
  stored.files.push(
    subagent("old", message("c", "user", 3), message("later", "gemini", 6)),
    subagent("new", message("latest", "user", 7)),
  );
  const cut = cutBefore(stored, "late");
  const conversation = readConversation(cut);
  expect([said(conversation), ...conversation.subagents.map(said)]).toEqual([
    ["user: text of a", "assistant: text of b"],
    ["user: text of c"],
  ]);
  expect(Buffer.concat(cut.files.map(({ bytes }) => bytes)).includes("text of late")).toBe(false);
});
