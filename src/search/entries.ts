import { createHash } from "node:crypto";
import { stripVTControlCharacters } from "node:util";
import type { Message } from "../agents/contract/conversation.ts";
import { stringsIn } from "../text/json-strings.ts";
import { asTyped } from "../text/typed-prompt.ts";

/** Of a longer text, such as a build's log, the index holds the start and the end. */
const LONGEST_TEXT = 2 ** 20;
const OPENING = 200;

export type Role = Exclude<Message["role"], "system"> | "title" | "handoff" | "files" | "session";

export interface Entry {
  /** The same for each form of one message, in whichever checkpoint and on whichever device. */
  key: string;
  role: Role;
  prose: string[];
  detail: string[];
  /** Null stands for the checkpoint's time. */
  time: number | null;
  /** Grows as a reply gains text, calls and results. */
  size: number;
  message: string | null;
}

export const digest = (...parts: unknown[]): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64url").slice(0, 16);

/** Takes out a terminal's colour codes, which would otherwise stick to the words after them. */
function cleaned(texts: readonly string[]): string[] {
  return texts.filter(Boolean).map((whole) => {
    const half = LONGEST_TEXT / 2;
    const text = whole.length > LONGEST_TEXT ? `${whole.slice(0, half)} … ${whole.slice(-half)}` : whole;
    return (text.includes("\x1b") ? stripVTControlCharacters(text) : text).replaceAll("\0", " ").normalize();
  });
}

const sizeOf = (texts: string[]): number => texts.reduce((sum, text) => sum + text.length, 0);

/** Makes the entry of something that is not a message. */
export function entryOf(role: Role, key: string, texts: readonly string[]): Entry {
  const kept = cleaned(texts);
  const [prose, detail] = role === "files" ? [[], kept] : [kept, []];
  return { key, role, prose, detail, time: null, size: sizeOf(kept), message: null };
}

/**
 * Makes a message's entry, without its thinking. Null for the agent's own instructions and for an empty message.
 * `root` is left out of the key and the size, because it differs between devices. `scope` keeps apart the messages of
 * different sessions that have no time.
 */
export function entryOfMessage({ id, role, text, time, tools }: Message, root: string, scope: string): Entry | null {
  if (role === "system") return null;
  const prose = cleaned([role === "user" ? asTyped(text) : text]);
  const detail = cleaned(
    tools.flatMap(({ name, input, result }) => [name, ...stringsIn(input).reverse(), result?.text ?? ""]),
  );
  if (prose.length + detail.length === 0) return null;
  const anywhere = (said: string): string => (root.length > 1 ? said.replaceAll(root, "") : said);
  const said = anywhere(text);
  const key =
    time === null
      ? digest(scope, role, id, said, anywhere(JSON.stringify(tools[0]?.input ?? null)))
      : digest(role, id, time, (role === "user" ? said : said.slice(0, OPENING)) || tools[0]?.id);
  return { key, role, prose, detail, time, size: sizeOf([...prose, ...detail].map(anywhere)), message: id };
}
