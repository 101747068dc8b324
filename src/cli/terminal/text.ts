/** Control characters, and the marks that reorder text. `\p{Cc}` would load Unicode's tables in every command. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for.
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/gu;
const ANY_UNSAFE = new RegExp(UNSAFE.source, "u");
/** The fields that hold prose, and so keep their line ends and tabs. */
const MULTILINE = new Set(["description", "text", "message", "patch", "thinking", "summary"]);

const escaped = (char: string): string => {
  const code = char.charCodeAt(0).toString(16);
  return char === "\n" ? "\\n" : char === "\t" ? "\\t" : code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
};

/** Escapes control characters, so that a terminal shows untrusted text and does not act on it. */
export function inert(text: string, { multiline = false } = {}): string {
  return (multiline ? text.replaceAll("\r\n", "\n") : text).replace(UNSAFE, (char) =>
    multiline && (char === "\n" || char === "\t") ? char : escaped(char),
  );
}

/** Returns `value` with every string made inert, so that no renderer can forget to. It copies only what changes. */
export function inertCopy<Value>(value: Value, key?: string): Value;
export function inertCopy(value: unknown, key = ""): unknown {
  if (typeof value === "string")
    return ANY_UNSAFE.test(value) ? inert(value, { multiline: MULTILINE.has(key) }) : value;
  if (Array.isArray(value)) return value.length > 0 ? value.map((item) => inertCopy(item)) : value;
  if (typeof value !== "object" || value === null) return value;
  let result = value;
  for (const name in value) {
    const field: unknown = Reflect.get(value, name);
    const safe = inertCopy(field, name);
    if (safe === field) continue;
    if (result === value) result = { ...value };
    Reflect.set(result, name, safe);
  }
  return result;
}

/** Returns `value` as JSON, and also escapes the unsafe characters that `JSON.stringify` leaves. */
export function inertJson(value: unknown): string {
  return JSON.stringify(value).replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Escapes the characters that a terminal draws as nothing or as a space, because they could hide part of a command. */
export const visible = (text: string): string =>
  inert(text).replace(/(?! )[\p{Cf}\p{Z}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function ago(time: string, now = Date.now()): string {
  const minutes = Math.floor((now - Date.parse(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return minutes < 30 * 24 * 60 ? `${Math.floor(minutes / (24 * 60))} days ago` : time.slice(0, 10);
}

/** Pads all columns but the last. Cells must have no colour yet. */
export function columns(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  return rows.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** Quotes `word`, if need be, so that a POSIX shell reads it as one word. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** Where the text that is being made will be read. */
interface Reader {
  isTerminal: boolean;
  env: Readonly<Record<string, string | undefined>>;
  directory: string;
}

let relayedReader: Reader | null = null;
let hasColours: boolean | undefined;

/** Runs `render`, which must not wait, for a reader other than this process's. */
export function renderingFor(reader: Reader, render: () => void): void {
  relayedReader = reader;
  try {
    render();
  } finally {
    relayedReader = null;
  }
}

export const readersDirectory = (): string => relayedReader?.directory ?? process.cwd();

const wantsColours = ({ isTerminal, env }: Omit<Reader, "directory">): boolean =>
  isTerminal && !env.NO_COLOR && env.TERM !== "dumb";

function coloured(): boolean {
  if (relayedReader) return wantsColours(relayedReader);
  hasColours ??= wantsColours({ isTerminal: !!process.stdout.isTTY, env: process.env });
  return hasColours;
}
const paint =
  (code: number) =>
  (text: string): string =>
    coloured() ? `\x1b[${code}m${text}\x1b[0m` : text;

export const [bold, dim, red, green, yellow, cyan] = [paint(1), paint(2), paint(31), paint(32), paint(33), paint(36)];
