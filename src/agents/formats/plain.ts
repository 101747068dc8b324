// The JSONL form that any agent can write. docs/agents.md specifies it.
import * as z from "zod";
import { newerFormat } from "../../domain/errors.ts";
import type { Line, Parsed } from "../contract/adapter.ts";
import { ContentText, Count, Entries, listOf, maybe, Text, timeOf } from "../parsing/entries.ts";

const VERSION = 1;
const Header = z.object({ format: z.literal("waymark-conversation"), version: z.number() });
const Tool = z.object({
  id: Text,
  name: z.string(),
  input: z.unknown().optional(),
  result: Text,
  failed: maybe(z.boolean()),
  writes: maybe(listOf(z.object({ path: z.string(), lines: z.array(z.string()) }))),
});
const Row = z.object({
  id: Text,
  role: z.enum(["user", "assistant", "system", "compaction", "note"]),
  text: Text,
  content: maybe(ContentText),
  thinking: Text,
  time: Text,
  turn: Text,
  model: Text,
  tools: maybe(listOf(Tool)),
  tokens: maybe(z.object({ input: Count, output: Count, cacheRead: Count, cacheWrite: Count })),
  cost: maybe(z.number()),
});

/** Whether this is the form's header. Refuses a newer version. */
function isHeader(record: unknown): boolean {
  const version = Header.safeParse(record).data?.version;
  if (version !== undefined && version > VERSION) throw newerFormat("the conversation", version);
  return version !== undefined;
}

export function isPlain(record: unknown): boolean {
  return isHeader(record) || Row.safeParse(record).success;
}

export function parsePlain(lines: Iterable<Line>): Parsed {
  const entries = new Entries();
  let from = 0;
  for (const { value, end } of lines) {
    const row = isHeader(value) ? undefined : Row.safeParse(value).data;
    if (row) {
      const id = row.id ?? `message-${entries.all.length + 1}`;
      const { role, thinking = "", turn = null, model = null, tokens = null, cost = null } = row;
      const tools = (row.tools ?? []).map((tool, index) => ({
        id: tool.id ?? `${id}-${index}`,
        name: tool.name,
        input: tool.input ?? null,
        result: tool.result === undefined ? null : { text: tool.result, failed: tool.failed ?? false },
        writes: tool.failed ? [] : (tool.writes ?? []),
      }));
      const text = row.text ?? row.content ?? "";
      entries.add(from, { id, role, text, thinking, time: timeOf(row.time), turn, model, tools, tokens, cost });
    }
    from = end;
  }
  return { entries: entries.all };
}
