// Finds the records of a file in the plain form: one a line, or in a JSON document that holds a list of messages.
import { isUtf8 } from "node:buffer";
import { type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import { cutDeep } from "../../text/json.ts";
import type { UnreadLine } from "../contract/conversation.ts";
import { parseJson, spansOf } from "../files/jsonl.ts";
import { isFields } from "../parsing/records.ts";
import { LooseFields } from "./fields.ts";
import { speechIn } from "./message.ts";
import { folded } from "./roles.ts";

export interface PlainRecord {
  value: unknown;
  /** Where it begins in the file, counted from 1. */
  line: number;
  /** Its offset in `lines`. */
  from: number;
}

export interface PlainRecords {
  records: PlainRecord[];
  damaged: UnreadLine[];
  /** The same conversation with one record a line, which can be cut and added to. */
  lines: Buffer;
}

type Found = Omit<PlainRecord, "from">;

const LISTS = /^(messages|contents|conversations?|history|chatmessages|chat|turns|items|input|output|data)$/;
const SYSTEM = /^(system|systeminstruction|instructions)$/;
/** A document that is spread over lines begins with a line that leaves a list or an object open. */
const OPENING = /^[[{]$|^[[{].*[[{,]$|^\[\s*\{.*\}$/;

/** Returns the records that a value holds: its items, the messages that it wraps, or else itself. */
function recordsIn(
  value: unknown,
  lineOf: (path: (string | number)[]) => number,
  path: (string | number)[] = [],
): Found[] {
  if (Array.isArray(value)) return value.flatMap((item, at) => recordsIn(item, lineOf, [...path, at]));
  const holdsList = (inner: unknown): boolean =>
    Array.isArray(inner) ? inner.some(isFields) : Array.isArray(new LooseFields(inner).first("messages"));
  const entries = isFields(value) ? Object.entries(value) : [];
  const lists = entries.filter(([name, inner]) => LISTS.test(folded(name)) && holdsList(inner));
  if (lists.length === 0 || speechIn(value)?.parts.length) return [{ value, line: lineOf(path) }];
  const system = entries.filter(([name, content]) => SYSTEM.test(folded(name)) && content);
  const { format, version } = Object.fromEntries(entries);
  return [
    ...(format === "waymark-conversation" ? [{ value: { format, version }, line: lineOf(path) }] : []),
    ...system.map(([name, given]) => {
      const content = new LooseFields(given).first("parts") ?? given;
      return { value: { role: "system", content }, line: lineOf([...path, name]) };
    }),
    ...lists.flatMap(([name, inner]) => recordsIn(inner, lineOf, [...path, name])),
  ];
}

function valueIn(node: Node | undefined): unknown {
  const children = node?.children ?? [];
  if (node?.type === "array") return children.map(valueIn);
  if (node?.type !== "object") return node?.value ?? null;
  return Object.fromEntries(children.map(({ children: [name, value] = [] }) => [name?.value, valueIn(value)]));
}

const childOf = (node: Node | undefined, step: string | number): Node | undefined =>
  typeof step === "number"
    ? node?.children?.[step]
    : node?.children?.findLast(({ children }) => children?.[0]?.value === step)?.children?.[1];

/** Returns a function that gives the line of an offset. */
function lineFinder(text: string): (offset: number) => number {
  const starts = [0, ...Array.from(text.matchAll(/\r\n?|\n/g), ({ index }) => index + 1)];
  return (offset) => {
    let [low, high] = [0, starts.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle;
    }
    return low + 1;
  };
}

/** Returns null if the text is nested too deep for the parser. */
function leniently(text: string, errors: ParseError[]): { tree: Node | undefined; value: unknown } | null {
  try {
    const tree = parseTree(text, errors, { allowTrailingComma: true });
    return { tree, value: cutDeep(valueIn(tree)) };
  } catch (error) {
    if (error instanceof RangeError) return null;
    throw error;
  }
}

/** Reads one document, or several in a row. It goes on past a mistake, and allows comments and trailing commas. */
function inDocument(text: string): { found: Found[]; damaged: UnreadLine[] } | null {
  const errors: ParseError[] = [];
  const parsed = leniently(`[${text}\n]`, errors);
  if (!parsed) return null;
  const { tree, value } = parsed;
  const lineAt = lineFinder(text.trimEnd());
  const roots = new Set(tree?.children?.map(({ offset }) => offset));
  const mistakes = errors.filter(
    ({ error, offset }) => printParseErrorCode(error) !== "CommaExpected" || !roots.has(offset),
  );
  return {
    found: recordsIn(value, (path) => lineAt((path.reduce(childOf, tree)?.offset ?? 1) - 1)),
    damaged: mistakes.map(({ offset }) => ({ line: lineAt(offset - 1), reason: "damaged: not JSON" })),
  };
}

function asLines(found: readonly Found[], damaged: UnreadLine[]): PlainRecords {
  const lines = found.map(({ value }) => Buffer.from(`${JSON.stringify(value)}\n`));
  let end = 0;
  const records = found.map((record, at) => {
    const from = end;
    end += lines[at]?.length ?? 0;
    return { ...record, from };
  });
  return { records, damaged, lines: Buffer.concat(lines) };
}

function inLines(bytes: Buffer): PlainRecords {
  const [records, damaged]: [PlainRecord[], UnreadLine[]] = [[], []];
  let [line, isWrapped] = [0, false];
  for (const [from, end] of spansOf(bytes)) {
    line++;
    const text = bytes.toString("utf8", from, end).trim();
    if (text === "") continue;
    const value = parseJson(text.replace(/,$/, ""));
    // Python writes NaN, and people leave a comma. The rest of such a line can still be read.
    const mended = value === undefined && /^\{".*\}$/s.test(text) ? inDocument(text) : null;
    for (const record of mended?.found ?? []) records.push({ value: record.value, line, from });
    if (value === undefined && mended?.damaged.length !== 0) damaged.push({ line, reason: "damaged: not JSON" });
    else if (!isUtf8(bytes.subarray(from, end))) damaged.push({ line, reason: "damaged: not UTF-8" });
    for (const record of value === undefined ? [] : recordsIn(value, () => line)) {
      isWrapped ||= record.value !== value;
      records.push({ ...record, from });
    }
  }
  return isWrapped ? asLines(records, damaged) : { records, damaged, lines: bytes };
}

export function plainRecords(given: Buffer): PlainRecords {
  const bytes = given.includes("\n") ? given : Buffer.from(given.toString("latin1").replaceAll("\r", "\n"), "latin1");
  const byLine = inLines(bytes);
  if (byLine.damaged.length === 0) return byLine;
  const text = bytes.toString().replace(/^\ufeff/, "");
  const first = /^[ \t]*([[{].*)/m.exec(text)?.[1]?.trim() ?? "";
  const isOneLine = byLine.records.length === 0 && byLine.damaged.length === 1;
  if (first === "" || parseJson(first.replace(/,$/, "")) !== undefined) return byLine;
  if (!OPENING.test(first) && !isOneLine) return byLine;
  // A first record that was cut off after a comma looks like an opening too.
  if (/^\{.*,$/.test(first) && parseJson(text) === undefined && byLine.damaged.length === 1) return byLine;
  const document = inDocument(text);
  return document ? asLines(document.found, document.damaged) : byLine;
}
