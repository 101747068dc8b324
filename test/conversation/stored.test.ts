import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { cutBefore, readConversation, withMarks, withoutMarks } from "../../src/agents/index.ts";
import { Git } from "../../src/git/git.ts";
import { ObjectWriter } from "../../src/git/object-writer.ts";
import { ObjectStore } from "../../src/git/objects.ts";
import { FILE } from "../../src/git/tree-format.ts";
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
  fc.assert(fc.property(fc.array(piece, { maxLength: 30, size: "max" }), roundTrip), { seed: 1, numRuns: 500 });
});

test("a file keeps its order as its tree of chunks overflows at each level, and is the same tree stored whole", async () => {
  const writer = await newWriter();
  const lines = Array.from({ length: 4100 }, (_, n) => Buffer.from(`${n % 67}\n`));
  let file = await storeWhole(writer, lines[0], undefined);
  for (const line of lines.slice(1)) file = await appendTo(writer, file, line);
  const oids = await Promise.all(lines.map((line) => writer.add("blob", line)));
  await writer.flush();
  expect(await chunksOf(writer.store, file)).toEqual(oids);
  expect(await storeWhole(writer, Buffer.concat(lines), file)).toBe(file);
});

test.for([
  ["newer-format", '{"version": 2}'],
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
