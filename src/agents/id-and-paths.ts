// Changes the id and the paths in a transcript, and no other byte. Lines are handled as Latin-1, one character a
// byte, so that even invalid UTF-8 comes through.
import { isUtf8 } from "node:buffer";
import type { Rename } from "./contract/adapter.ts";
import type { Origin } from "./conversation-files.ts";
import { parseJson, spansOf } from "./files/jsonl.ts";
import { isResumable } from "./registry.ts";

interface Replacements {
  id: { from: string; to: string };
  root: { from: string; to: string };
  /** The directory that the agent was started in. Agents go back to it, so it is replaced wherever it lies. */
  cwd: { from: string | null; to: string };
  fields: Readonly<Record<string, string>>;
  renames: readonly Rename[];
}

/** The fields that are never changed, because model providers refuse signed reasoning that has been edited. */
const SIGNED = new Set(["thinking", "signature", "thinkingSignature", "thoughtSignature", "encrypted_content"]);
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const COLON = /\s*:/y;

/** `text` as it stands between the quotes of a JSON string. */
const raw = (text: string): string => Buffer.from(JSON.stringify(text).slice(1, -1)).toString("latin1");
const decoded = (inner: string): unknown => parseJson(Buffer.from(`"${inner}"`, "latin1").toString());

function closingQuote(line: string, opening: number): number {
  for (let quote = line.indexOf('"', opening + 1); quote >= 0; quote = line.indexOf('"', quote + 1)) {
    let before = quote - 1;
    while (line[before] === "\\") before--;
    if ((quote - before) % 2 === 1) return quote;
  }
  return -1;
}

/** `field` is the name that the string is the value of, and null for a name itself. */
type Change = (inner: string, field: string | null) => string;

function mapStrings(line: string, change: Change): string {
  let result = "";
  let copied = 0;
  let field = "";
  for (let opening = line.indexOf('"'); opening >= 0; ) {
    const closing = closingQuote(line, opening);
    if (closing < 0) break;
    const inner = line.slice(opening + 1, closing);
    COLON.lastIndex = closing + 1;
    const isName = COLON.test(line);
    const changed = change(inner, isName ? null : field);
    field = isName ? inner : "";
    if (changed !== inner) {
      result += line.slice(copied, opening + 1) + changed;
      copied = closing;
    }
    opening = line.indexOf('"', closing + 1);
  }
  return result + line.slice(copied);
}

/** Matches `root` as a whole path or the start of one, and never as part of another name. */
function rootPattern(root: string): RegExp | null {
  const depth = root.split("/").filter(Boolean).length;
  if (depth === 0 || !root.startsWith("/")) return null;
  // A root like /app is also a URL's path, or an import's: it counts only where a string begins with it.
  const before = depth === 1 ? "^" : String.raw`(?<=^|[^\w.~\x80-\xff-]|\\[nrt])`;
  const literal = raw(root).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(String.raw`${before}${literal}(?![\w\x80-\xff-]|\.\w)`, "g");
}

/** Makes a `Change` that replaces the id and the root. `newId` and `newRoot` must already be escaped, as by `raw`. */
function renaming(oldId: string, newId: string, oldRoot: string, newRoot: string): Change {
  const literal = raw(oldRoot);
  const pattern = rootPattern(oldRoot);
  // Only a UUID is replaced inside other text: an id that the user chose, as pi allows, may be an ordinary word.
  const unique = UUID.test(oldId);
  return (inner, field) => {
    if (field !== null && SIGNED.has(field)) return inner;
    if ((field === "id" || field === "sessionId") && inner === oldId) return newId;
    const renamed = unique ? inner.replaceAll(oldId, newId) : inner;
    return pattern && renamed.includes(literal) ? renamed.replace(pattern, () => newRoot) : renamed;
  };
}

function mapLines(bytes: Buffer, change: (line: string) => string): Buffer {
  return Buffer.concat(
    Array.from(spansOf(bytes), (span) => Buffer.from(change(bytes.toString("latin1", ...span)), "latin1")),
  );
}

/** Replaces a transcript's id, root, directory and `fields` with those of the rebuilt conversation. */
export function replaceIdAndPaths(bytes: Buffer, { id, root, cwd, fields, renames }: Replacements): Buffer {
  const renameOwn = renaming(id.from, id.to, root.from, raw(root.to));
  const rename: Change = (inner, field) =>
    field !== null && SIGNED.has(field)
      ? inner
      : renames.reduce(
          (text, { sign, from, to }) => (text.includes(sign) ? text.replace(from, () => raw(to)) : text),
          renameOwn(inner, field),
        );
  const fixed = new Map(Object.entries(fields));
  const change: Change = (inner, field) => {
    if (field === "cwd" && decoded(inner) === cwd.from) return raw(cwd.to);
    const value = field === null ? undefined : fixed.get(field);
    return value === undefined ? rename(inner, field) : raw(value);
  };
  return mapLines(bytes, (line) => mapStrings(line, change));
}

/** Replaces the id and the root anywhere in a side file, unless it is not text. */
export function replaceInSideFile(bytes: Buffer, { id, root }: Replacements): Buffer {
  const rename = renaming(id.from, id.to, root.from, raw(root.to));
  return isUtf8(bytes) ? mapLines(bytes, (line) => rename(line, null)) : bytes;
}

// These bytes never occur in UTF-8. If a damaged line holds one, `withMarks` puts `ESCAPE` before it.
const [ID_MARK, ROOT_MARK, ESCAPE] = ["\xfd", "\xfe", "\xff"];

/**
 * Puts a mark in place of each id and root that `replaceIdAndPaths` would replace, so that a rebuilt transcript and its
 * original are stored as the same bytes. `bytes` must be whole lines. `withoutMarks` with the same origin undoes it.
 */
export function withMarks(bytes: Buffer, { agent, id, root }: Origin): Buffer {
  const rename = renaming(id, ID_MARK, root, ROOT_MARK);
  return mapLines(bytes, (line) => {
    const escaped = line.replace(/[\xfd-\xff]/g, `${ESCAPE}$&`);
    return isResumable(agent) ? mapStrings(escaped, rename) : escaped;
  });
}

/** Does as `withMarks` does, for what `replaceInSideFile` would replace. `bytes` must be the whole file. */
export function sideFileWithMarks(bytes: Buffer, origin: Origin): Buffer {
  if (!isUtf8(bytes)) return withMarks(bytes, { ...origin, agent: "plain" });
  const rename = renaming(origin.id, ID_MARK, origin.root, ROOT_MARK);
  return mapLines(bytes, (line) => rename(line, null));
}

export function withoutMarks(bytes: Buffer, { id, root }: Origin): Buffer {
  const [rawId, rawRoot] = [raw(id), raw(root)];
  const text = bytes
    .toString("latin1")
    .replace(/\xff?[\xfd-\xff]/g, (mark) => (mark === ID_MARK ? rawId : mark === ROOT_MARK ? rawRoot : mark.slice(-1)));
  return Buffer.from(text, "latin1");
}
