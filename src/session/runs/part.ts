// The `run` part of a context. docs/format.md specifies it.
import * as z from "zod";
import { newerFormat } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { checkDepth, checkSize, MOST_BYTES, type RunField, ToolCall } from "../../domain/run-step.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type Entry, FILE, TREE } from "../../git/objects/tree-format.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";
import { appendChunks, damagedRunState, readChunks, writeChunks } from "./chunks.ts";

const VERSION = 1;
const LARGEST_HEAD = 4096;
const size = (field: RunField): z.ZodNumber => z.int().min(0).max(MOST_BYTES[field]);
const Version = z.object({ version: z.int() });
const Head = z.object({ state: size("state"), messages: size("messages"), calls: size("calls") });
const FIELDS = Head.keyof().options;

interface RunContents {
  state: unknown;
  messages: unknown[];
  calls: ToolCall[];
}

type Fields = Record<RunField, { tree: Oid; size: number }>;

async function fieldsOf(objects: ObjectStore, part: Oid): Promise<Fields> {
  const tree = await objects.tree(part);
  const oid = tree.get("head")?.oid;
  const info = oid && (await objects.info(oid));
  if (!oid || info?.type !== "blob" || info.size > LARGEST_HEAD) throw damagedRunState("it has no head");
  const bytes = await objects.read(oid, "blob");
  const version = decodeJson(Version, bytes)?.version ?? 0;
  if (version > VERSION) throw newerFormat("the run's state", version);
  const head = version === VERSION && decodeJson(Head, bytes);
  if (!head) throw damagedRunState("its head cannot be read");
  const field = (name: RunField): Fields[RunField] => ({
    tree: tree.get(name)?.oid ?? objects.emptyTree,
    size: head[name],
  });
  return { state: field("state"), messages: field("messages"), calls: field("calls") };
}

const asLines = (values: unknown[]): Buffer =>
  Buffer.from(values.map((value) => `${JSON.stringify(value ?? null)}\n`).join(""));

/** Stores a run's contents as a `run` part. With `earlier`, it appends the messages to those of that part. */
export async function writePart(objects: ObjectStore, contents: RunContents, earlier: Oid | null): Promise<Oid> {
  for (const field of FIELDS) checkDepth(field, contents[field]);
  const kept = earlier && (await fieldsOf(objects, earlier)).messages;
  const [state, messages, calls] = [asLines([contents.state]), asLines(contents.messages), asLines(contents.calls)];
  const sizes = { state: state.length - 1, messages: (kept?.size ?? 0) + messages.length, calls: calls.length };
  for (const field of FIELDS) checkSize(field, sizes[field]);

  const writer = new ObjectWriter(objects);
  const trees = {
    state: await writeChunks(writer, state.subarray(0, -1)),
    messages: await (kept ? appendChunks(writer, kept.tree, kept.size, messages) : writeChunks(writer, messages)),
    calls: await writeChunks(writer, calls),
  };
  const head = await writer.add("blob", encodeJson({ version: VERSION, ...sizes }));
  const entries = new Map<string, Entry>([["head", { mode: FILE, oid: head }]]);
  for (const [name, oid] of Object.entries(trees))
    if (oid !== objects.emptyTree) entries.set(name, { mode: TREE, oid });
  const part = await writer.addTree(entries);
  await writer.flush();
  return part;
}

export async function readPart(objects: ObjectStore, part: Oid): Promise<RunContents> {
  const fields = await fieldsOf(objects, part);
  const text = async (name: RunField): Promise<string> =>
    (await readChunks(objects, fields[name].tree, fields[name].size)).toString();
  const [state, messages, calls] = [await text("state"), await text("messages"), await text("calls")];
  const fromLines = (lines: string): unknown[] =>
    lines
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  try {
    const contents = {
      state: JSON.parse(state),
      messages: fromLines(messages),
      calls: z.array(ToolCall).parse(fromLines(calls)),
    };
    for (const field of FIELDS) checkDepth(field, contents[field]);
    return contents;
  } catch {
    throw damagedRunState("it is not JSON of the right shape");
  }
}
