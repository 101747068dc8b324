// Credits the lines that one checkpoint added to the conversations whose turns made them.
import type { Message } from "../../agents/index.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import {
  type Conversations,
  conversationsIn,
  conversationsOnLine,
  withOtherTurns,
} from "../conversation/collection.ts";
import { type Point, pointOfCapture, type View } from "../core/points.ts";
import type { Capture } from "../state/captures.ts";
import { writersOf } from "./authorship.ts";
import { authorsOf, mayWriteAnywhere, names, succeeded, type Work, workBetween } from "./turn-work.ts";

export interface Credit {
  by: "agent" | "person";
  agent: string | null;
  conversation: string | null;
  prompt: Message | null;
  /** Nothing tells who wrote the line, or in which conversation. */
  unknown: boolean;
}

export const PERSON: Credit = { by: "person", agent: null, conversation: null, prompt: null, unknown: false };

type Saved = Extract<Point, { kind: "checkpoint" }>;

/** The time between two of a checkpoint's captures, or between one and the checkpoint or its parent. */
export interface Stretch {
  start: Point;
  end: Point;
  /** Whether hooks ran at both ends, so that the user's edits between turns are not in it. */
  isBetweenHooks: boolean;
  /** Whether it ends where a turn did. */
  endsTurn: boolean;
}

/** Whether a capture recorded the conversations. The one that a hook takes before the first prompt found none. */
const hasConversations = ({ context, prompt }: Capture): boolean => context !== null || prompt !== undefined;

/** Divides the time in which a checkpoint was made at the captures that recorded the conversations, newest first. */
export async function stretchesOf(
  view: View,
  parent: Point,
  saved: Saved,
  captures: Capture[],
  call: Call,
): Promise<Stretch[]> {
  const { session } = view;
  const { checkpoint } = saved;
  const isOwn = checkpoint.device === session.device.identity.id;
  const taken = captures.filter(
    (capture) =>
      isOwn && hasConversations(capture) && capture.parent === checkpoint.parent && capture.time <= checkpoint.time,
  );
  // A capture from before an update has the old base's files, so its lines cannot be compared.
  const between = taken.filter(({ anchor }) => anchor.tree === saved.anchor.tree);
  // The session may be open in several directories, and the last capture says in which the checkpoint was made.
  const points = between
    .filter(({ root }) => root === between.at(-1)?.root)
    .map((capture) => pointOfCapture(view, capture));
  const { atTurnEnd } = await conversationsIn(session, checkpoint.context, call);
  // A hook takes no capture that would equal the checkpoint before it, but one may also have expired.
  const { auto, "keep-days": days } = session.device.settings.orDefaults(view.workspace?.root ?? null).captures;
  const hasAllCaptures =
    isOwn && between.length === taken.length && auto && session.device.clock.now() - checkpoint.time < days * DAY;
  return [...points, saved]
    .map((end, at) => {
      const endsTurn = end.kind === "capture" ? end.capture.kind === "auto" : atTurnEnd;
      return {
        start: points[at - 1] ?? parent,
        end,
        endsTurn,
        isBetweenHooks: endsTurn && (at > 0 || end !== saved || hasAllCaptures),
      };
    })
    .reverse();
}

function creditByTurn(path: string, works: Work[], { isBetweenHooks, endsTurn }: Stretch): Credit {
  const { authors } = authorsOf(
    path,
    works.filter(({ prompts }) => prompts.length > 0),
  );
  const [only, another] = authors;
  if (!only) return PERSON;
  const agent = authors.every((work) => work.agent === only.agent) ? only.agent : null;
  // Without a hook, only a tool that can write any file casts doubt on the user.
  if (!endsTurn) return authors.some(mayWriteAnywhere) ? { ...PERSON, unknown: true } : PERSON;
  if (another) return { ...PERSON, by: "agent", agent, unknown: true };
  const naming = only.toolCalls.findLast((toolCall) => names(toolCall, path));
  const prompt = only.prompts.length === 1 ? only.prompts[0] : naming?.prompt;
  return { by: "agent", agent, conversation: only.conversation, prompt: prompt ?? null, unknown: !isBetweenHooks };
}

/** Returns a function that credits the lines of a file which first appear in one stretch of a checkpoint. */
export async function creditor(
  { session }: View,
  parent: Point,
  saved: Saved,
  call: Call,
): Promise<(stretch: Stretch, path: string, lines: string[]) => Promise<Credit[]>> {
  const at = (point: Point): Promise<Conversations> => conversationsOnLine(session, point, call);
  const [first, last] = [await at(parent), await at(saved)];
  const among = await withOtherTurns(session.objects, first, last);
  const spelled = (lines: string[], path: string, works: Work[]): ReturnType<typeof writersOf> =>
    writersOf(
      lines,
      [path],
      works.flatMap(({ toolCalls }) => toolCalls.filter(({ tool }) => succeeded(tool))),
    );

  return async (stretch, path, lines) => {
    const works = await workBetween(session, await at(stretch.start), await at(stretch.end), { among });
    const writers = spelled(lines, path, works);
    const rest = creditByTurn(path, works, stretch);
    // An agent may log a call after the capture that holds its result.
    const late =
      rest.by === "person" || rest.unknown ? spelled(lines, path, await workBetween(session, first, last)) : [];
    return lines.map((_, line) => {
      const writer = writers[line] ?? late[line];
      if (!writer) return rest;
      return {
        by: "agent",
        agent: writer.agent,
        conversation: writer.conversation,
        prompt: writer.prompt,
        unknown: false,
      };
    });
  };
}
