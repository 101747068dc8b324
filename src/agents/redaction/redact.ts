// Secrets are looked for in a view of the bytes with JSON's escapes and terminal colours taken out, and replaced in
// the bytes themselves. Bytes are handled as Latin-1, one character each, so everything else comes through exactly.

import * as z from "zod";
import { bufferOf, parseJson, utf8Of } from "../files/jsonl.ts";
import { findSecrets, type Range } from "./secrets.ts";
import { mayHoldSecret } from "./signs.ts";

export const REDACTED = "[REDACTED]";

const ESCAPE = String.raw`(?:\x1b|\\+u001[bB])\[[0-9;?]*[A-Za-z]`;
/** Any number of backslashes, because tool arguments and results hold JSON within JSON. */
const ENCODED = new RegExp(String.raw`["\r]|${ESCAPE}|\\+(?:u[0-9a-fA-F]{4}|["/bfnrt])?|[\x80-\xff]+`, "g");
const OPAQUE_FIELD = /(?:[sS]ignature|encrypted_content)\n: ?\n$/;
const SignedThinking = z.object({ type: z.literal("thinking"), thinking: z.string().includes(REDACTED) });

/** Decodes one match of `ENCODED` for the view. A quote becomes a line end, so that no line spans two JSON strings. */
function plainOf(encoded: string): string {
  if (encoded.length === 1 && encoded < "\\") return "\n";
  const last = encoded.charAt(encoded.length - 1);
  if (last >= "\x80") return "~";
  if (last === "\\" || last === "/") return last;
  if (encoded.includes("[")) return last === "m" ? "" : "\n";
  if (!encoded.includes("u")) return "\n";
  const character = String.fromCharCode(Number.parseInt(encoded.slice(-4), 16));
  return character < " " || character === '"' ? "\n" : character > "~" ? "~" : character;
}

/** Splits secrets into ordered ranges, one a line, without overlaps. It skips JSON's punctuation and signatures. */
function piecesOf(view: string, secrets: readonly Range[]): Range[] {
  const pieces: [number, number][] = [];
  for (const [start, end] of secrets.toSorted((a, b) => a[0] - b[0])) {
    const lineStart = view.lastIndexOf("\n", start) + 1;
    const inSignature = OPAQUE_FIELD.test(view.slice(Math.max(0, lineStart - 32), lineStart));
    if (inSignature && /^[\w+/-]+$/.test(view.slice(lineStart, start))) continue;
    for (const line of view.slice(start, end).matchAll(/[^\n]+/g)) {
      if (/^\s*([,:\]}]|$)/.test(line[0])) continue;
      const [from, to] = [start + line.index, start + line.index + line[0].length];
      const last = pieces.at(-1);
      if (last && from <= last[1]) last[1] = Math.max(last[1], to);
      else pieces.push([from, to]);
    }
  }
  return pieces;
}

/** Turns offsets into the view, asked for in rising order, into offsets into `text`. Never lands inside an escape. */
function locator(text: string): (offset: number) => number {
  const matches = text.matchAll(ENCODED);
  let next = matches.next().value;
  let ahead = 0;
  return (offset) => {
    for (; next && next.index - ahead < offset; next = matches.next().value) {
      ahead += next[0].length - plainOf(next[0]).length;
    }
    return offset + ahead;
  };
}

/** Replaces each redacted thinking block with a sentence: a provider refuses thinking that fails its signature. */
function withoutRedactedThinking(line: string): string {
  if (!line.includes(REDACTED) || !line.includes('"thinking"')) return line;
  let changed = false;
  const json = JSON.stringify(parseJson(Buffer.from(line, "latin1").toString()), (_name, value: unknown) => {
    if (typeof value !== "object" || !SignedThinking.safeParse(value).success) return value;
    changed = true;
    return { type: "text", text: "[Thinking left out: it held a secret.]" };
  });
  return changed ? Buffer.from(json).toString("latin1") : line;
}

/**
 * Replaces the secrets in whole lines of JSONL, or in any other text. JSON stays valid, the number of lines stays the
 * same, and a line with no secret keeps its bytes. A record gives the same result whatever chunk it is in, but text
 * with a key that runs over several lines must be given whole. UTF-16 that holds a secret comes back as UTF-8.
 */
export async function redact(bytes: Uint8Array): Promise<Buffer> {
  const text = utf8Of(bytes).toString("latin1");
  const view = text.replace(ENCODED, plainOf);
  const pieces = piecesOf(view, await findSecrets(view));
  if (pieces.length === 0) return bufferOf(bytes);
  const locate = locator(text);
  let result = "";
  let copied = 0;
  for (const [start, end] of pieces) {
    result += text.slice(copied, locate(start)) + REDACTED;
    copied = locate(end);
  }
  return Buffer.from((result + text.slice(copied)).split("\n").map(withoutRedactedThinking).join("\n"), "latin1");
}

export async function redactText(text: string): Promise<string> {
  return (await redact(Buffer.from(text))).toString();
}

/** Whether `redact` would replace anything. It loads the scanner only if the bytes show a sign of a secret. */
export async function holdsSecret(bytes: Uint8Array): Promise<boolean> {
  const view = utf8Of(bytes).toString("latin1").replace(ENCODED, plainOf);
  return mayHoldSecret(view) && piecesOf(view, await findSecrets(view)).length > 0;
}
