import { CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import type { Session } from "../core/session.ts";

interface CommitMessage {
  subject: string;
  /** It ends with the trailers. */
  body: string;
  text: string;
}

interface Trailers {
  session: SessionId;
  checkpoint: CheckpointId | null;
}

const UNTITLED = /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/;

/** Builds a commit message from `own`, or else from the checkpoint's title and description. None of its context goes in. */
export function commitMessage({ id, header }: Session, checkpoint: Checkpoint, own?: string): CommitMessage {
  const title = checkpoint.autoTitled || UNTITLED.test(checkpoint.title) ? header.name : checkpoint.title;
  const given = own ?? `${title.replace(/\s+/g, " ")}\n${checkpoint.description}`;
  const [first = "", ...rest] = given
    .replace(/[^\P{Cc}\n\t]/gu, "")
    .trim()
    .split("\n");
  const subject = first.trim() || "Waymark checkpoint";
  const prose = rest
    .filter((line) => !/^Waymark-(Session|Checkpoint):/.test(line))
    .join("\n")
    .trim();
  // Git sees only the last paragraph's trailers, so ours join any that the user wrote.
  const gap = /(^|\n\n)([A-Z]\w*-[\w-]+: .*\n?)+$/.test(prose) ? "\n" : "\n\n";
  const body = `${prose ? prose + gap : ""}Waymark-Session: ${id}\nWaymark-Checkpoint: ${checkpoint.id}`;
  return { subject, body, text: `${subject}\n\n${body}\n` };
}

/**
 * Reads the last of Waymark's trailers from anywhere in a message, because a forge that squashes commits joins
 * messages.
 */
export function readTrailers(message: string): Trailers | null {
  const last = (name: string): string | undefined =>
    [...message.matchAll(new RegExp(`^[ \\t]*Waymark-${name}: *(\\w+)\\s*$`, "gm"))].at(-1)?.[1];
  const session = SessionId.safeParse(last("Session")).data;
  return session ? { session, checkpoint: CheckpointId.safeParse(last("Checkpoint")).data ?? null } : null;
}
