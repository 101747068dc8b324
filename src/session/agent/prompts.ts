// Finds the prompt that a hook's capture or autosave belongs to, and makes a title of it.

import { statSync } from "node:fs";
import * as z from "zod";
import { messagesIn, parseJson } from "../../agents/index.ts";
import type { TranscriptHint } from "../conversation/current.ts";
import { readFileRange } from "../conversation/intake.ts";
import { promptLine } from "../core/wording.ts";

/** How much of a transcript's end is read, at each try, to find its last prompt. */
const TAIL_BYTES = [256 * 1024, 8 * 1024 * 1024];

const Payload = z.object({ prompt: z.string() });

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
