// Redacts the text that people and agents give to checkpoints and sessions, before it becomes a fact.

import { holdsSecret, REDACTED, redactText } from "../../agents/index.ts";
import type { Call } from "../../runtime/call.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import type { Device } from "./device.ts";

interface Wording {
  title?: string;
  description?: string;
  labels?: string[];
}

/** Returns `text` without its secrets, whatever the settings say. */
export async function redacted(text: string): Promise<string> {
  return (await holdsSecret(Buffer.from(text))) ? redactText(text) : text;
}

/** Returns `text` as it may be recorded, and tells the caller if that differs. `what` names it, as in "the title". */
export async function withoutSecrets(device: Device, call: Call, what: string, text: string): Promise<string> {
  const kept = device.settings.orDefaults(null).agents.redact ? await redacted(text) : text;
  if (kept !== text) call.warn(`${what} held what looks like a secret, which was replaced with ${REDACTED}`);
  return kept;
}

/** Applies `withoutSecrets` to a checkpoint's title, description and labels. */
export async function redactWording<Given extends Wording>(device: Device, call: Call, given: Given): Promise<Given> {
  const wording: Wording = {};
  if (given.title) wording.title = await withoutSecrets(device, call, "the title", given.title);
  if (given.description) wording.description = await withoutSecrets(device, call, "the description", given.description);
  if (given.labels)
    wording.labels = await Promise.all(given.labels.map((label) => withoutSecrets(device, call, "a label", label)));
  return { ...given, ...wording };
}

const LONGEST_TITLE = 72;

/** Far more than a title is redacted, since a secret that is cut off is not recognised. */
const REDACTED_LENGTH = 32 * 1024;

/** Makes one short line of a prompt, without its secrets or control characters. Null if nothing is left. */
export async function promptLine(prompt: string): Promise<string | null> {
  const text = await redacted(asTyped(prompt).trimStart().slice(0, REDACTED_LENGTH));
  const line = text.replace(/[\s\p{Cc}\p{Cs}\p{Bidi_Control}]+/gu, " ").trim();
  const letters = [...line.slice(0, 4 * LONGEST_TITLE)];
  if (letters.length <= LONGEST_TITLE) return line || null;
  const start = letters.slice(0, LONGEST_TITLE).join("");
  return `${start.replace(/ \S{0,20}$|.$/u, "")}…`;
}
