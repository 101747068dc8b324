// Finds secrets in plain text with secretlint's recommended rules, and a few that they lack.
import type { rules } from "@secretlint/secretlint-rule-preset-recommend";

export type Range = readonly [start: number, end: number];

type Rule = (typeof rules)[number];
type Context = Parameters<Rule["create"]>[0];
type Source = Parameters<NonNullable<ReturnType<Rule["create"]>["file"]>>[0];

/** In each, the secret is the last part of the match, and the first group. */
const MORE_PATTERNS = [
  // secretlint misses one that ends in + or /.
  /secret_?access_?key['\s]*(?:=>|[:=])['\s]*([A-Za-z0-9/+]{40})(?![A-Za-z0-9/+])/gi,
  /\b(AIza[\w-]{35})(?![\w+/-])/g,
  /\b([sr]k_live_[A-Za-z0-9]{24,})/g,
];

// Tools show a key file with line numbers, as a diff, or cut short, and a recording spreads it over "o" events.
const KEY_START = /-----BEGIN[A-Z ]{1,20}PRIVATE KEY(?: BLOCK)?-----/g;
const GAP = String.raw`(?:[^A-Za-z]|\no\n){0,48}?`;
const KEY_LINE = new RegExp(`${GAP}([A-Za-z0-9+/]{40,}={0,2})`, "y");
const LAST_KEY_LINE = new RegExp(`${GAP}((?=[0-9+/]*[A-Za-z])[A-Za-z0-9+/]{2,}={0,2})(?=${GAP}-----END)`, "y");

function lastGroup(match: RegExpExecArray): Range {
  const end = match.index + match[0].length;
  return [end - (match[1]?.length ?? 0), end];
}

function* privateKeyLines(text: string): Generator<Range> {
  for (const start of text.matchAll(KEY_START)) {
    const body = start.index + start[0].length;
    const matchAt = (pattern: RegExp, offset: number): RegExpExecArray | null => {
      pattern.lastIndex = offset;
      return pattern.exec(text);
    };
    let offset = body;
    for (let line = matchAt(KEY_LINE, offset); line; line = matchAt(KEY_LINE, offset)) {
      offset = line.index + line[0].length;
      yield lastGroup(line);
    }
    const last = offset > body && matchAt(LAST_KEY_LINE, offset);
    if (last) yield lastGroup(last);
  }
}

function sourceOf(content: string): Source {
  // The rule for npm's tokens looks only at files with this name.
  const filePath = ".npmrc";
  const position = (column: number): { line: number; column: number } => ({ line: 1, column });
  return {
    content,
    filePath,
    physicalFilePath: undefined,
    contentType: "text",
    ext: "",
    hasBOM: false,
    getFilePath: () => filePath,
    getPhysicalFilePath: () => undefined,
    indexToPosition: position,
    positionToIndex: ({ column }) => column,
    rangeToLocation: ([start, end]) => ({ start: position(start), end: position(end) }),
    locationToRange: ({ start, end }) => [start.column, end.column],
  };
}

/**
 * Returns the ranges of `text` that hold secrets. It calls the rules directly, because secretlint's engine keeps a
 * profile of every run, which a daemon cannot afford, and obeys `secretlint-disable` comments, which in a transcript
 * would switch off everything after them.
 */
export async function findSecrets(text: string): Promise<Range[]> {
  const preset = await import("@secretlint/secretlint-rule-preset-recommend");
  const found: Range[] = [...privateKeyLines(text)];
  for (const pattern of MORE_PATTERNS) for (const match of text.matchAll(pattern)) found.push(lastGroup(match));
  const context: Context = {
    sharedOptions: {},
    createTranslator: () => (id, data) => ({ message: "", messageId: String(id), data }),
    ignore() {},
    report({ range: [start, end], message }) {
      // Some rules give the secret's length, but from where the name before it starts.
      const secret = Object.values(message.data ?? {}).find((value) => String(value).length === end - start);
      const at = Math.max(start, typeof secret === "string" ? text.indexOf(secret, start) : start);
      found.push([at, at + end - start]);
    },
  };
  const source = sourceOf(text);
  for (const rule of preset.rules) if (rule.meta.type === "scanner") await rule.create(context, {}).file?.(source);
  return found;
}
