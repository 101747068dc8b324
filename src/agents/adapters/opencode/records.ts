// The records of a mirror: a header, then one for each message with all its parts, and one for each undo. A message's
// `info` and `parts` are as opencode stores them, apart from what `messageRecord` changes.
import { randomBytes } from "node:crypto";
import * as z from "zod";
import type { Line } from "../../contract/adapter.ts";
import { parseJson } from "../../files/jsonl.ts";
import { listOf, Text } from "../../parsing/entries.ts";
import { editField, fieldOf, isFields, withoutFields } from "../../parsing/records.ts";

const Fields = z.record(z.string(), z.unknown());

export const Header = z.object({
  type: z.literal("opencode-session"),
  id: z.string(),
  cwd: z.string(),
  /** In a child's mirror, the conversation that it belongs to. */
  sessionId: Text,
});

const MessageRecord = z.object({
  type: z.literal("message"),
  id: z.string().regex(/^msg[\w-]*$/),
  info: Fields,
  parts: listOf(Fields),
});
export type MessageRecord = z.infer<typeof MessageRecord>;

const Row = z.discriminatedUnion("type", [MessageRecord, z.object({ type: z.literal("undo"), from: z.string() })]);

export const headerRecord = (id: string, cwd: string, sessionId?: string): z.infer<typeof Header> => ({
  type: "opencode-session",
  id,
  cwd,
  sessionId,
});

export const undoRecord = (from: string): z.infer<typeof Row> => ({ type: "undo", from });

export const lineOf = (record: object): string => `${JSON.stringify(record)}\n`;

/** Makes an id like opencode's own, which begin with the time. Sessions count down, so that the newest comes first. */
export function newId(kind: "ses" | "msg", time: number): string {
  const count = BigInt(time) * 4096n;
  const start = BigInt.asUintN(48, kind === "ses" ? ~count : count);
  return `${kind}_${start.toString(16).padStart(12, "0")}${randomBytes(7).toString("hex")}`;
}

export const tagOf = (session: string): string => `-${session.slice(-12)}`;

/**
 * Removes a part's references to opencode's snapshots of the files, or returns null if it is nothing else. They exist on
 * one device only, and opencode's undo deletes a file that it cannot find in one.
 */
export function withoutSnapshots(part: unknown): unknown {
  const type = fieldOf(part, "type");
  return type === "patch" || type === "snapshot" ? null : withoutFields(part, ["snapshot"]);
}

/** Gives reasoning the shape by which redaction and rebuilding know text that is signed. */
function asThinking(part: unknown): unknown {
  if (!isFields(part) || part.type !== "reasoning") return part;
  const { text, ...rest } = part;
  return { ...rest, type: "thinking", thinking: text };
}

/** Makes a message's record from the JSON in the database. A part that is not JSON is kept as text. */
export function messageRecord(id: string, data: string, parts: readonly string[]): MessageRecord {
  const stored = parseJson(data);
  // A prompt's summary is a diff of the files, which opencode rewrites at every step.
  const lasting = fieldOf(stored, "role") === "user" ? withoutFields(stored, ["summary"]) : stored;
  // A provider's headers can hold cookies.
  const info = editField(lasting, "error", (error) =>
    editField(error, "data", (details) => withoutFields(details, ["responseHeaders"])),
  );
  return {
    type: "message",
    id,
    info: isFields(info) ? info : { damaged: data },
    parts: parts.map((text) => asThinking(withoutSnapshots(parseJson(text) ?? { damaged: text }))).filter(isFields),
  };
}

/** Returns what `keep` makes of each message that was not taken back. `from` is where the message's line begins. */
export function liveMessages<Kept>(
  lines: Iterable<Line>,
  keep: (record: MessageRecord, from: number, to: number) => Kept,
): Kept[] {
  const live: Kept[] = [];
  const ids: string[] = [];
  const known = new Set<string>();
  let from = 0;
  for (const { value, end } of lines) {
    const row = Row.safeParse(value).data;
    // A message that comes twice replaces the first, as when two daemons have written it.
    const gone = row?.type === "undo" ? row.from : row?.id;
    if (gone !== undefined && known.has(gone)) {
      live.length = ids.lastIndexOf(gone);
      for (const id of ids.splice(live.length)) known.delete(id);
    }
    if (row?.type === "message") {
      live.push(keep(row, from, end));
      ids.push(row.id);
      known.add(row.id);
    }
    from = end;
  }
  return live;
}
