import { isUtf8 } from "node:buffer";
import { relative, resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import type { ConflictKind } from "../../domain/conflict-kinds.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Version } from "../../git/diff/conflicts.ts";
import { Merger } from "../../git/diff/merge.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { showPath } from "../../git/objects/path.ts";
import { EXECUTABLE, GITLINK, SYMLINK } from "../../git/objects/tree-format.ts";
import type { Device } from "../core/device.ts";
import type { Locator } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { assemble, suggestFor, textOf, withMarkers } from "../repository/regions.ts";
import { decodeFile } from "../repository/text-form.ts";
import { realPath } from "../state/paths.ts";
import { outcomeOf } from "./decisions.ts";
import { type Discard, discardedBy } from "./discards.ts";
import { attempt, LABELS, type MergeAttempt, type Question } from "./questions.ts";
import { type Answer, loadStop, type Stop, UNANSWERED } from "./state.ts";
import { type Outcome, suggestionsFor } from "./suggestions.ts";
import { type LocatedSession, locate, summarise, type UpdateSummary } from "./summary.ts";
import type { Updater, Updaters } from "./updater.ts";

interface VersionView {
  path: string;
  type: "file" | "executable" | "symlink" | "submodule";
  size: number;
  text: string | null;
}

interface RegionView {
  number: number;
  line: number;
  base: string;
  yours: string;
  theirs: string;
  suggestion: { name: string; title: string; result: string; confident: boolean } | null;
  chosen: string | null;
}

interface FileView {
  path: string;
  kind: ConflictKind;
  state: "open" | "skipped" | "decided";
  decision: string | null;
  base: VersionView | null;
  yours: VersionView | null;
  theirs: VersionView | null;
  merged: string | null;
  result: string | null;
  byLine: boolean;
  discards: { yours: Discard; theirs: Discard } | null;
  regions: RegionView[];
  suggestions: { name: string; title: string; result: string | null }[];
}

export interface UpdateState extends UpdateSummary {
  checkpoints: { id: CheckpointId; title: string; state: "pending" | "processing" | "done" | "conflict" }[];
  files: FileView[];
}

const LARGEST_SHOWN = 2 * 2 ** 20;

const decoded = (bytes: string): string => Buffer.from(bytes, "latin1").toString();
const shown = (bytes: string | null): string | null =>
  bytes !== null && bytes.length <= LARGEST_SHOWN && isUtf8(Buffer.from(bytes, "latin1")) ? decoded(bytes) : null;

/**
 * Repeats a stop's merge, and runs `work` on it. A stop stores only the sides and the answers, which give the same
 * result.
 */
export function atStop<Result>(
  session: Session,
  stop: Stop,
  work: (tried: MergeAttempt) => Promise<Result>,
): Promise<Result> {
  return Merger.use(session.objects, LABELS, async (merger) => work(await attempt(merger, stop.step, stop.automation)));
}

export const answerAt = (stop: Stop, { key }: Question): Answer =>
  stop.files.find((file) => file.key === key)?.answer ?? UNANSWERED;

export function questionAt(
  questions: Question[],
  { cwd, path }: Locator & { path: string },
  root: string | null,
): Question {
  const fromCwd = cwd !== undefined && root !== null ? [relative(root, resolve(realPath(cwd), path))] : [];
  for (const name of [...fromCwd, path]) {
    const named = (file: { path: string } | null): boolean => file !== null && showPath(file.path) === name;
    const found =
      questions.find(named) ?? questions.find(({ base, yours, theirs }) => [base, yours, theirs].some(named));
    if (found) return found;
  }
  throw new WaymarkError(
    "unknown-path",
    `${path} is not among the files that await a decision`,
    "`waymark resolve` lists them",
  );
}

export async function updateState(
  device: Device,
  { path, ...request }: Request<"updateState">,
  updaters: Updaters,
): Promise<UpdateState> {
  const located = await locate(device, request);
  const updater = updaters.of(located.session);
  const stop = updater.running ? null : await loadStop(located.session);
  if (!stop) return stateOf(located, updater, []);
  return atStop(located.session, stop, async (tried) => {
    if (path === undefined) return stateOf(located, updater, await viewFiles(tried, stop, null));
    const named = questionAt(tried.questions, { ...request, path }, located.root);
    return stateOf(located, updater, await viewFiles({ ...tried, questions: [named] }, stop, named));
  });
}

export async function stateOf(located: LocatedSession, updater: Updater, files: FileView[]): Promise<UpdateState> {
  const summary = await summarise(located, updater);
  const { timeline } = located.session;
  const [pending, { processing }] = [new Set(timeline.pending()), updater];
  const checkpoints = timeline.checkpoints().map(({ id, title }) => {
    const waiting = id === summary.stoppedAt?.checkpoint ? "conflict" : processing.has(id) ? "processing" : "pending";
    return { id, title, state: pending.has(id) ? waiting : "done" } as const;
  });
  return { ...summary, checkpoints, files };
}

/** Describes a step's files. Only the `named` one gets its `discards`, which take two diffs to work out. */
export async function viewFiles(tried: MergeAttempt, stop: Stop, named: Question | null): Promise<FileView[]> {
  const files: FileView[] = [];
  for (const question of tried.questions) {
    const file = await viewFile(tried, question, answerAt(stop, question), stop.automation !== "off");
    if (question === named)
      file.discards = {
        yours: await discardedBy(tried, question, "yours"),
        theirs: await discardedBy(tried, question, "theirs"),
      };
    files.push(file);
  }
  return files;
}

/** The text that an outcome leaves in the question's file, or in the one that takes its place. */
export async function resultOf(
  store: ObjectStore,
  question: Question,
  { edits, file }: Outcome,
): Promise<string | null> {
  if (file) return decodeFile(file.bytes)?.text ?? null;
  return textOf(store, edits.size === 0 ? question.merged : ([...edits.values()].find((entry) => entry) ?? null));
}

async function viewFile(tried: MergeAttempt, question: Question, answer: Answer, suggest: boolean): Promise<FileView> {
  const { store } = tried.merger;
  const { path, kind, draft } = question;
  const { decision, skipped } = answer;
  const outcome = await outcomeOf(tried, question, answer);
  const merged = draft ? assemble(draft, (_, at) => answer.regions[at] ?? null) : await textOf(store, question.merged);
  const suggestions = (suggest ? await suggestionsFor(tried, question) : []).map(async (offer) => ({
    name: offer.name,
    title: offer.title,
    result: shown(await resultOf(store, question, offer)),
  }));
  return {
    path: showPath(path),
    kind,
    state: decision ? "decided" : skipped ? "skipped" : "open",
    decision: decision?.kind === "suggestion" ? decision.name : (decision?.kind ?? null),
    base: await viewVersion(store, question.base),
    yours: await viewVersion(store, question.yours),
    theirs: await viewVersion(store, question.theirs),
    merged: kind === "binary" && !draft ? null : shown(merged),
    result: outcome && shown(await resultOf(store, question, outcome)),
    byLine: draft !== null || kind === "review",
    discards: null,
    regions: viewRegions(question, answer, suggest),
    suggestions: await Promise.all(suggestions),
  };
}

function viewRegions({ draft }: Question, answer: Answer, suggest: boolean): RegionView[] {
  const linesIn = (text = ""): number => text.split("\n").length - 1;
  let next = 1;
  return (draft?.regions ?? []).map((region, at) => {
    const chosen = answer.regions[at];
    const line = next + linesIn(draft?.between[at]);
    next = line + linesIn(chosen ?? withMarkers(region));
    const offer = suggest ? suggestFor(region) : null;
    return {
      number: at + 1,
      line,
      base: decoded(region.base),
      yours: decoded(region.yours),
      theirs: decoded(region.theirs),
      suggestion: offer && {
        name: offer.name,
        title: offer.title,
        confident: offer.confident,
        result: decoded(offer.text),
      },
      chosen: chosen === undefined ? null : decoded(chosen),
    };
  });
}

async function viewVersion(store: ObjectStore, version: Version | null): Promise<VersionView | null> {
  if (!version) return null;
  const { mode, oid } = version;
  const path = showPath(version.path);
  if (mode === GITLINK) return { path, type: "submodule", size: 0, text: oid };
  const size = (await store.info(oid))?.size ?? 0;
  if (mode === SYMLINK) return { path, type: "symlink", size, text: (await store.read(oid, "blob")).toString() };
  const text = size > LARGEST_SHOWN ? null : shown(await textOf(store, version));
  return { path, type: mode === EXECUTABLE ? "executable" : "file", size, text };
}
