// Exports pages, and opens them with libsodium as the manual describes their format.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { gunzipSync } from "node:zlib";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { Cipher } from "../../src/space/cipher.ts";

export const PAYLOAD = /(?<=<script id="payload"[^>]{0,80}>)[^<]*/;

/** Resolves to the answer of the export, with the page's `html`, its decrypted `text` and `data`, and its `url`. */
export async function exportPage(w, api, session) {
  const warnings = [];
  const request = { session, file: w.path(`${randomUUID()}.html`), html: true };
  const answer = await api.exportSession(request, { onWarning: (message) => warnings.push(message) });
  const html = readFileSync(answer.path, "utf8");
  const envelope = Buffer.from(PAYLOAD.exec(html)[0].split(" ")[1], "base64");
  const text = gunzipSync(
    new Cipher("0".repeat(32), [fromPhrase(answer.phrase)]).open("page/data", envelope),
  ).toString();
  return { ...answer, warnings, html, text, data: JSON.parse(text), url: pathToFileURL(answer.path).href };
}

/** Adds a tool call and its result to a `Transcript`. */
export function use(chat, name, input, result) {
  const id = `toolu_${randomUUID()}`;
  chat.say("assistant", [{ type: "tool_use", id, name, input }]);
  chat.say("user", [{ type: "tool_result", tool_use_id: id, content: result }]);
}
