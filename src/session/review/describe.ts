// Writes a story and its whole diff as the API gives them, within limits on their size.
import { withoutReminders } from "../../agents/copying/tool-records.ts";
import type { Output } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { FileDiff } from "../../git/diff/many-diffs.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import type { Conversations } from "../conversation/collection.ts";
import type { Session } from "../core/session.ts";
import { changesOf, patchWriter } from "./patches.ts";
import type { Chapter, Step } from "./steps.ts";
import { changedLines, type Trace } from "./trace.ts";

type Review = Output<"review">;

const LONGEST_TEXT = 8000;
/** The most characters in the patches of the whole diff, of the story, and of its attempts. */
const ROOM = { whole: 3_000_000, story: 3_000_000, attempts: 1_000_000 };

const cut = (text: string): string => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1)}…` : text);

/** `held` has the conversations of `tip`, which is the reviewed checkpoint. */
export function describeSteps(
  session: Session,
  told: { step: Step; chapter: Chapter; attempt: number | null }[],
  indexes: Map<Step, number>,
  { tip, held }: { tip: CheckpointId | null; held: Conversations },
): Review["steps"] {
  const [inStory, inAttempt] = [patchWriter(ROOM.story), patchWriter(ROOM.attempts)];
  const numbers = new Map<string, number>();
  return told.map(({ step, chapter, attempt }) => {
    const { kind, checkpoint, title, gain, near } = step;
    const key = gain && attempt === null ? gain.turn.key : null;
    const continued = key !== null && numbers.has(key);
    if (key !== null && !continued) numbers.set(key, numbers.size + 1);
    return {
      kind,
      checkpoint: checkpoint.id,
      title,
      author: session.authorOf(checkpoint.device),
      time: new Date(gain?.turn.prompt?.time ?? checkpoint.time).toISOString(),
      attempt,
      turn: gain && {
        number: (key !== null && numbers.get(key)) || null,
        continued,
        conversation: gain.turn.conversation,
        agent: gain.turn.transcript.agent,
        heldBy: tip && held.parts.get(gain.turn.conversation) === gain.turn.part ? tip : checkpoint.id,
        message: gain.turn.index,
        prompt: cut(asTyped(withoutReminders(gain.turn.prompt?.text ?? ""))),
        answer: cut(gain.answers.findLast(({ text }) => text.trim() !== "")?.text ?? ""),
        toolCalls: gain.answers.reduce((sum, { tools }) => sum + tools.length, 0),
      },
      near: near.flatMap((one) => indexes.get(one) ?? []),
      files: changesOf(chapter, step).map(attempt === null ? inStory : inAttempt),
    };
  });
}

/**
 * Gives each changed line its step. Unless the trace `isComplete`, a line that no step has gets none: its neighbours'
 * prompt would be credited with the work of a checkpoint that could not be read.
 */
export function describeWhole(
  files: FileDiff[],
  trace: Trace<Step>,
  indexes: Map<Step, number>,
  isComplete: boolean,
): Review["files"] {
  const withPatch = patchWriter(ROOM.whole);
  return files.map((file) => {
    const [owners, shown] = [(isComplete && trace.explain(file)?.lines) || trace.matching(file), withPatch(file)];
    const lines = (shown.patch === null ? [] : changedLines(file)).map((line) => {
      const owner = owners.get(line);
      return (owner && indexes.get(owner)) ?? null;
    });
    const steps = trace.ownersOf(file).flatMap((step) => indexes.get(step) ?? []);
    return { ...shown, lines, steps: steps.sort((a, b) => a - b) };
  });
}
