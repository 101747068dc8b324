// What the adapters share to turn records into messages.
import * as z from "zod";
import type { Entry } from "../contract/adapter.ts";
import type { Message, ToolCall } from "../contract/conversation.ts";
import { countOf } from "./values.ts";
import { writesOf } from "./writes.ts";

/** Begins every note. It tells the model who is speaking, and lets `Entries` recognise a note. */
export const NOTE_HEADING = "[Note from Waymark]\n";

/** A field that counts as absent when it has a shape that we do not know. */
export const maybe = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> => schema.optional().catch(undefined);
export const Text = maybe(z.string());
export const Count = z
  .number()
  .nonnegative()
  .catch(({ value }) => countOf(value) ?? 0);

/** A list that drops the items that do not fit `item`. */
export const listOf = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  z
    .array(maybe(item))
    .catch([])
    .transform((items) => items.filter((known) => known !== undefined));

/** Content that is a string or a list of blocks, as a list. */
export const blocksOf = <T>(block: z.ZodType<T>): z.ZodType<T[]> =>
  z.preprocess((content) => (typeof content === "string" ? [{ type: "text", text: content }] : content), listOf(block));

export const joined = (texts: readonly (string | undefined)[]): string => texts.filter(Boolean).join("\n");

/** Content that is a string or a list of blocks, as one text. */
export const ContentText = blocksOf(z.object({ text: Text })).transform((blocks) =>
  joined(blocks.map(({ text }) => text)),
);

export function timeOf(timestamp: string | undefined): number | null {
  const time = Date.parse(timestamp ?? "");
  return Number.isNaN(time) ? null : time;
}

/** Collects messages in order, giving each its turn and each call its result. */
export class Entries {
  readonly all: Entry[] = [];
  readonly #calls = new Map<string, { call: ToolCall; entry: Entry }>();
  readonly #writesOf: typeof writesOf;

  /** An adapter passes its own `findWrites` if its agent has edit tools that `writesOf` does not know. */
  constructor(findWrites = writesOf) {
    this.#writesOf = findWrites;
  }

  add(from: number, fields: Pick<Message, "id" | "role"> & Partial<Message>): Entry {
    const blank = { text: "", thinking: "", time: null, model: null, tools: [], tokens: null, cost: null };
    const message: Message = { ...blank, turn: null, ...fields };
    if (message.role !== "assistant" && message.text.startsWith(NOTE_HEADING)) {
      message.role = "note";
      message.text = message.text.slice(NOTE_HEADING.length);
    }
    message.turn ??= message.role === "user" ? message.id : (this.all.at(-1)?.message.turn ?? null);
    const entry = { message, from, to: from };
    this.all.push(entry);
    return entry;
  }

  call(entry: Entry, id: string, name: string, input: unknown): void {
    if (entry.message.tools.some((known) => known.id === id)) return;
    const call: ToolCall = { id, name, input: input ?? null, result: null, writes: [] };
    entry.message.tools.push(call);
    this.#calls.set(id, { call, entry });
  }

  result(id: string, text: string, failed: boolean, end: number): void {
    const known = this.#calls.get(id);
    if (!known) return;
    known.call.result = { text, failed };
    known.call.writes = failed ? [] : this.#writesOf(known.call.name, known.call.input);
    known.entry.to = end;
  }
}

export interface TreeNode<T> {
  record: T;
  end: number;
}

/**
 * Returns the records on the path from the tree's root to the last one written. Where a parent is missing, as after a
 * damaged line or in a format with no links, the previous record is taken as the parent.
 */
export function liveBranch<T>(
  nodes: readonly TreeNode<T>[],
  idOf: (record: T) => string | undefined,
  parentOf: (record: T) => string | null | undefined,
): TreeNode<T>[] {
  const positions = new Map<string | undefined, number>();
  const parents = nodes.map(({ record }, position) => {
    const parent = parentOf(record);
    // Looking only backwards rules out cycles.
    const parentPosition =
      parent === null ? -1 : ((parent === undefined ? undefined : positions.get(parent)) ?? position - 1);
    positions.set(idOf(record), position);
    return parentPosition;
  });
  const live = new Set<number>();
  for (let position = nodes.length - 1; position >= 0; position = parents[position] ?? -1) live.add(position);
  return nodes.filter((_, position) => live.has(position));
}
