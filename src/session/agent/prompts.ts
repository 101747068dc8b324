// Finds the prompt that a hook's capture or autosave belongs to, and makes a title of it.

import { statSync } from "node:fs";
import * as z from "zod";
import { messagesIn, parseJson } from "../../agents/index.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import type { TranscriptHint } from "../conversation/current.ts";
import { readFileRange } from "../conversation/intake.ts";
import { redacted } from "../core/wording.ts";

const LONGEST_TITLE = 72;
/** Far more than a title is redacted, since a secret that is cut off is not recognised. */
const REDACTED_LENGTH = 32 * 1024;
/** How much of a transcript's end is read, at each try, to find its last prompt. */
const TAIL_BYTES = [256 * 1024, 8 * 1024 * 1024];

const Payload = z.object({ prompt: z.string() });

/** Makes one short line of a prompt, without its secrets or control characters. Null if nothing is left. */
async function promptLine(prompt: string): Promise<string | null> {
  const text = await redacted(asTyped(prompt).trimStart().slice(0, REDACTED_LENGTH));
  const line = text.replace(/[\s\p{Cc}\p{Cs}\p{Bidi_Control}]+/gu, " ").trim();
  const letters = [...line.slice(0, 4 * LONGEST_TITLE)];
  if (letters.length <= LONGEST_TITLE) return line || null;
  const start = letters.slice(0, LONGEST_TITLE).join("");
  return `${start.replace(/ \S{0,20}$|.$/u, "")}…`;
}

/** The prompt that an agent gave its prompt hook, as one line. */
export async function promptInPayload(payload: string): Promise<string | null> {
  const given = Payload.safeParse(parseJson(payload)).data;
  return given ? promptLine(given.prompt) : null;
}

/** The last prompt in a transcript, as one line: the last that has an answer, or the one that still awaits its answer. */
export async function promptInTranscript(
  { agent, transcript }: TranscriptHint,
  which: "answered" | "waiting",
): Promise<string | null> {
  const stats = transcript === null ? undefined : statSync(transcript, { throwIfNoEntry: false });
  if (transcript === null || !stats?.isFile()) return null;
  for (const length of TAIL_BYTES) {
    const messages = messagesIn(agent, readFileRange(transcript, Math.max(0, stats.size - length), stats.size));
    const answer = messages.findLastIndex(({ role }) => role === "assistant");
    const candidates = which === "waiting" ? messages.slice(answer + 1) : messages.slice(0, answer + 1);
    const prompt = candidates.findLast(({ role }) => role === "user");
    if (prompt) return prompt.copied ? null : promptLine(prompt.text);
    if (which === "waiting" || length >= stats.size) break;
  }
  return null;
}
