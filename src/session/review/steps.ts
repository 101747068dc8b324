// Turns checkpoints into the steps of a story, and credits each changed line to one of them.
import type { CheckpointId } from "../../domain/ids.ts";
import type { FileDiff, TreePair } from "../../git/diff/many-diffs.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import type { Brought, Link } from "./links.ts";
import { creditFile, type Maker } from "./makers.ts";
import { type Credited, changedLines, Trace } from "./trace.ts";
import type { Gain, Turn } from "./turns.ts";

export interface Step {
  kind: "turn" | "hand" | "git" | "merge" | "unclear";
  checkpoint: Checkpoint;
  title: string;
  gain: Gain | null;
  /** For an unclear step, the turns that may have made it. */
  near: Step[];
}

/** The steps that share one diff, in order. */
export interface Chapter {
  steps: Step[];
  files: Credited<Step>[];
}

type Diffs = (trees: TreePair) => FileDiff[];

const stepOf = (kind: Step["kind"], checkpoint: Checkpoint, more: Partial<Step> = {}): Step => ({
  kind,
  checkpoint,
  title: checkpoint.title,
  gain: null,
  near: [],
  ...more,
});

const allBy = <Owner>(file: FileDiff, owner: Owner): Credited<Owner> => ({
  file,
  lines: new Map(changedLines(file).map((line) => [line, owner])),
  rest: owner,
});

/** Lists the owners of a file's changes. */
export const ownersIn = <Owner>({ file, lines, rest }: Credited<Owner>): Owner[] => [
  ...new Set([...lines.values(), ...(lines.size === 0 || file.from !== null ? [rest] : [])]),
];

export function gitChapter(checkpoint: Checkpoint, { anchor }: Brought, files: FileDiff[]): Chapter {
  const step = stepOf("git", checkpoint, { title: baseUnder(anchor).subject });
  return { steps: [step], files: files.map((file) => allBy(file, step)) };
}

/** Follows lines through chapters, which are given oldest first. */
export function traceOf(chapters: Chapter[]): Trace<Step> {
  const trace = new Trace<Step>();
  for (const { steps, files } of chapters) trace.add(files, { foreign: steps[0]?.kind === "git" });
  return trace;
}

/** Finds the makers of a checkpoint's lines, one stretch at a time. */
function makersOf(link: Link, diffs: Diffs, isTold: (gain: Gain) => boolean): Credited<Maker>[] {
  const parts = link.stretches.map(({ trees, gains, isExact, isUnread }) => {
    const working = gains.filter(({ answers }) => answers.length > 0);
    const turns = working.map(({ turn }) => turn);
    const idle = new Set(working.filter(isTold).map(({ turn }) => turn));
    return diffs(trees).map((file) => (isUnread ? allBy<Maker>(file, []) : creditFile(file, turns, { isExact, idle })));
  });
  if (parts.length === 1) return parts.flat();
  const trace = new Trace<Maker>();
  for (const part of parts) trace.add(part);
  return diffs(link.trees).map((file) => trace.explain(file) ?? allBy<Maker>(file, []));
}

/** Makes each checkpoint's chapters. Give it the links oldest first. */
export class Storyteller {
  readonly #timeline: Timeline;
  readonly #diffs: Diffs;
  readonly #brought: Diffs;
  readonly #chapters = new Map<CheckpointId, Chapter[]>();
  /** A merge, or a restore of the files alone, brings turns that another checkpoint has told already. */
  readonly #told = new Set<string>();

  constructor(timeline: Timeline, diffs: Diffs, brought: Diffs) {
    this.#timeline = timeline;
    this.#diffs = diffs;
    this.#brought = brought;
  }

  chaptersOf(id: CheckpointId): Chapter[] {
    return this.#chapters.get(id) ?? [];
  }

  /** The chapters of `tip` and its ancestors, oldest first, without those that `other` has too. */
  lineOf(tip: CheckpointId | null, other: CheckpointId | null = null): Chapter[] {
    const shared = new Set([...this.#timeline.line(other)].map(({ id }) => id));
    return [...this.#timeline.line(tip)].reverse().flatMap(({ id }) => (shared.has(id) ? [] : this.chaptersOf(id)));
  }

  add(link: Link): void {
    const { checkpoint, brought, gains } = link;
    const markOf = ({ turn, answers }: Gain): string => `${turn.key} ${answers.at(-1)?.id} ${answers.at(-1)?.time}`;
    const isTold = (gain: Gain): boolean => this.#told.has(markOf(gain));
    const turns = new Map<Turn, Step>(gains.map((gain) => [gain.turn, stepOf("turn", checkpoint, { gain })]));
    const hand = stepOf(checkpoint.mergedFrom ? "merge" : "hand", checkpoint);
    const unclear = new Map<string, Step>();
    const stepFor = (maker: Maker): Step => {
      if (maker === "hand") return hand;
      const known = Array.isArray(maker) ? undefined : turns.get(maker);
      if (known) return known;
      const near = [maker].flat().flatMap((turn) => turns.get(turn) ?? []);
      const key = near.map(({ gain }) => gain?.turn.key).join();
      const step = unclear.get(key) ?? stepOf("unclear", checkpoint, { near });
      unclear.set(key, step);
      return step;
    };

    const merged = checkpoint.mergedFrom && traceOf(this.lineOf(checkpoint.mergedFrom, checkpoint.parent));
    const files = makersOf(link, this.#diffs, isTold).map(({ file, lines, rest }) => {
      const theirs = merged ? merged.matching(file) : null;
      return {
        file,
        lines: new Map([...lines].map(([line, maker]) => [line, theirs?.get(line) ?? stepFor(maker)])),
        rest: merged?.ownersOf(file).at(-1) ?? stepFor(rest),
      };
    });

    const owners = new Set(files.flatMap(ownersIn));
    const doubts = [...unclear.values()].filter((step) => owners.has(step));
    const isNews = (gain: Gain | null): boolean =>
      !!gain && !isTold(gain) && (gain.answers.length > 0 || !gain.turn.isAnswered);
    const steps = [
      ...(owners.has(hand) || hand.kind === "merge" ? [hand] : []),
      ...doubts.filter(({ near }) => near.length === 0),
      ...[...turns.values()]
        .filter((step) => isNews(step.gain) || owners.has(step) || doubts.some(({ near }) => near.includes(step)))
        .flatMap((step) => [step, ...doubts.filter(({ near }) => near.at(-1) === step)]),
    ];
    for (const gain of gains) this.#told.add(markOf(gain));
    const before = brought ? [gitChapter(checkpoint, brought, this.#brought(brought.trees))] : [];
    this.#chapters.set(checkpoint.id, [...before, { steps, files }]);
  }
}
