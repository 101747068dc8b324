import type { CheckpointId } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { EXECUTABLE, FILE } from "../../git/objects/tree-format.ts";
import type { TreeEdits } from "../../git/objects/trees.ts";
import type { Contents } from "../../timeline/facts.ts";
import { answersIn, assemble, type Region } from "../repository/regions.ts";
import { decodeFile } from "../repository/text-form.ts";
import { keyOf, type MergeAttempt, type Question } from "./questions.ts";
import { type Answer, type Automation, type PastDecisions, UNANSWERED } from "./state.ts";
import { type Outcome, suggestionsFor, withBytes, withText } from "./suggestions.ts";

/** Works out what an answer does to the merged tree. Null while the file is undecided. */
export async function outcomeOf(attempt: MergeAttempt, question: Question, answer: Answer): Promise<Outcome | null> {
  const { decision, regions } = answer;
  const { draft, take } = question;
  switch (decision?.kind) {
    case undefined:
      return null;
    case "yours":
    case "theirs":
      return { edits: take[decision.kind] };
    case "merged":
      return draft
        ? withText(
            question,
            assemble(draft, (_, at) => regions[at] ?? null),
          )
        : { edits: new Map() };
    case "edited":
      return withBytes(question, Buffer.from(decision.text, "latin1"));
    case "suggestion":
      return (await suggestionsFor(attempt, question)).find(({ name }) => name === decision.name) ?? null;
  }
}

/** Returns the step's result with `answers`, which are in the order of the questions. Null if a file is undecided. */
export async function applyAnswers(attempt: MergeAttempt, answers: Answer[]): Promise<Contents | null> {
  const { merger, merge, questions } = attempt;
  if (questions.length === 0) return merge.contents;
  const writer = new ObjectWriter(merger.store);
  const [files, nested]: [TreeEdits, TreeEdits] = [new Map(), new Map()];
  for (const [at, question] of questions.entries()) {
    const outcome = await outcomeOf(attempt, question, answers[at] ?? UNANSWERED);
    if (!outcome) return null;
    const edits = question.nested ? nested : files;
    for (const [path, entry] of outcome.edits) edits.set(path, entry);
    if (!outcome.file) continue;
    const oid = await writer.add("blob", outcome.file.bytes);
    edits.set(outcome.file.path, { mode: outcome.file.mode === EXECUTABLE ? EXECUTABLE : FILE, oid });
  }
  await writer.flush();
  return merge.amended(files, nested);
}

const regionKey = ({ path }: Question, { base, yours, theirs }: Region): string => keyOf(path, base, yours, theirs);
const theirRegionKey = ({ path }: Question, { theirs }: Region): string => keyOf(path, "region", theirs);
const byLineKey = ({ path }: Question): string => keyOf(path, "by line");
const theirFileKey = ({ path, theirs }: Question): string => keyOf(path, "file", theirs?.oid);

/** Notes a decision that has been applied, for the file as a whole and for each of its regions. */
export async function remember(
  pastDecisions: PastDecisions,
  attempt: MergeAttempt,
  question: Question,
  answer: Answer,
): Promise<void> {
  const { checkpoint } = attempt.step;
  const { draft, take } = question;
  const outcome = await outcomeOf(attempt, question, answer);
  const yieldTo = (key: string): void => {
    if (checkpoint) pastDecisions.yielded[key] = [...(pastDecisions.yielded[key] ?? []), checkpoint];
  };
  pastDecisions.files[question.key] = answer;
  if (draft && question.kind === "binary") pastDecisions.files[byLineKey(question)] = UNANSWERED;
  if (!outcome || question.kind === "review") return;
  const side = outcome.file ? null : outcome.edits === take.theirs ? "theirs" : outcome.edits === take.yours && "yours";
  if (!draft && side === "theirs") yieldTo(theirFileKey(question));
  const result = outcome.file && decodeFile(outcome.file.bytes);
  const texts = side
    ? draft?.regions.map((region) => region[side])
    : answer.decision?.kind === "merged"
      ? draft?.regions.map((_, at) => answer.regions[at])
      : draft && result && answersIn(draft, result.text);
  for (const [at, region] of draft?.regions.entries() ?? []) {
    const text = texts?.[at];
    if (text === undefined) continue;
    pastDecisions.regions[regionKey(question, region)] = text;
    if (text === region.theirs) yieldTo(theirRegionKey(question, region));
  }
}

/**
 * Answers a question from earlier decisions. The same conflict gets the same answer in any checkpoint. Where the base's
 * version was chosen at one of `ancestors`, it wins over later edits too, and `overrides` is then true.
 */
export function recall(
  pastDecisions: PastDecisions,
  question: Question,
  ancestors: Set<CheckpointId>,
  automation: Automation,
): { answer: Answer; overrides: boolean } {
  const same = pastDecisions.files[question.key];
  if (same || question.kind === "review") return { answer: same ?? UNANSWERED, overrides: false };
  const yielded = (key: string): boolean => pastDecisions.yielded[key]?.some((id) => ancestors.has(id)) ?? false;
  if (!question.draft) {
    const overrides = yielded(theirFileKey(question));
    return { answer: { ...UNANSWERED, decision: overrides ? { kind: "theirs" } : null }, overrides };
  }
  const regions: Answer["regions"] = {};
  let overrides = false;
  for (const [at, region] of question.draft.regions.entries()) {
    const known = pastDecisions.regions[regionKey(question, region)];
    const stands = known === undefined && yielded(theirRegionKey(question, region));
    if (known !== undefined || stands) regions[at] = known ?? region.theirs;
    overrides ||= stands;
  }
  const count = Object.keys(regions).length;
  // Git finds a conflict in every later edit of a UTF-16 file. Once that file has been decided, those merge as text does.
  const isClean = automation === "auto" && byLineKey(question) in pastDecisions.files;
  const complete = (count > 0 || isClean) && count === question.draft.regions.length;
  return { answer: { regions, decision: complete ? { kind: "merged" } : null, skipped: false }, overrides };
}
