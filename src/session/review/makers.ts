// Decides who made each changed line of a file, from the tool calls of the turns that ran meanwhile.
import { type Edit, REDACTED } from "../../agents/index.ts";
import type { FileDiff } from "../../git/diff/many-diffs.ts";
import { groupBy } from "../../runtime/group-by.ts";
import type { Line } from "../../text/patch.ts";
import { writersOf } from "../reading/authorship.ts";
import { editsIn } from "../reading/edits.ts";
import { names, runsAnything, succeeded } from "../reading/turn-work.ts";
import { type Credited, changedLines, runsOf } from "./trace.ts";
import type { Turn } from "./turns.ts";

/** A turn, a person, or a list of turns of which one may have done it, as may a person. */
export type Maker = Turn | "hand" | Turn[];

interface TurnEdit extends Edit {
  turn: Turn;
}

/** A shorter text that matches inside a longer one probably does so by chance. */
const SHORTEST_FRAGMENT = 4;
const MOST_FRAGMENTS = 200;

const editsByTurn = new WeakMap<Turn, TurnEdit[]>();

function editsOfTurn(turn: Turn): TurnEdit[] {
  const edits =
    editsByTurn.get(turn) ??
    turn.toolCalls
      .filter(({ tool }) => succeeded(tool))
      .flatMap(({ tool }) => editsIn(turn.transcript, tool).map((edit) => ({ ...edit, turn })));
  editsByTurn.set(turn, edits);
  return edits;
}

const textsOf = (hunk: Edit["hunks"][number], kind: Line["kind"]): string[] =>
  hunk.filter((line) => line.kind === kind).map(({ text }) => text.trim());

/** Credits the lines that an edit spelled out whole. A line that it has once accounts for one of several equal lines. */
function creditWholeLines(lines: Line[], edits: TurnEdit[], makers: Map<Line, Maker>): void {
  for (const kind of ["added", "removed"] as const) {
    const spelled = edits.flatMap(({ hunks, turn }) =>
      hunks.flatMap((hunk) => textsOf(hunk, kind).map((text) => ({ text, turn }))),
    );
    // The first edit to remove a line took the old one, and the last to add one left the new one.
    const byText = groupBy(kind === "added" ? spelled : spelled.reverse(), ({ text }) => text);
    for (const line of lines) {
      const found = line.kind === kind && !makers.has(line) && byText.get(line.text.trim())?.pop();
      if (found) makers.set(line, found.turn);
    }
  }
}

/** Credits the lines of which an edit replaced a part, perhaps in many places. */
function creditReplacements(runs: Line[][], edits: TurnEdit[], makers: Map<Line, Maker>): void {
  const hunks = edits.flatMap(({ action, hunks, turn }) =>
    action === "edit" ? hunks.map((hunk) => ({ hunk, turn })) : [],
  );
  const open = runs.filter((run) => run.some((line) => !makers.has(line)));
  for (const { hunk, turn } of hunks.slice(-MOST_FRAGMENTS)) {
    const [old, fresh] = [textsOf(hunk, "removed"), textsOf(hunk, "added")];
    // Only the first and the last line of a replacement can be a part of a line.
    for (const end of [0, -1]) {
      const [before, after = ""] = [old.at(end), fresh.at(end)];
      for (const run of before ? open : []) {
        const added = run.filter(({ kind }) => kind === "added");
        for (const line of run) {
          if (!before || line.kind !== "removed" || !line.text.includes(before)) continue;
          const results = [line.text.replace(before, () => after), line.text.replaceAll(before, () => after)];
          const result = added.find(({ text }) => results.includes(text));
          if (!result && (before.length < SHORTEST_FRAGMENT || !added.some((one) => makers.get(one) === turn)))
            continue;
          for (const one of result ? [line, result] : [line]) if (!makers.has(one)) makers.set(one, turn);
        }
      }
    }
  }
}

/**
 * Says who made the changes to a file that no tool call spells out. `isExact` means that captures enclose these turns, so
 * that what the user did between turns is not among the changes.
 */
function makerOfRest(file: FileDiff, turns: Turn[], editing: Turn[], isExact: boolean): Maker {
  const able = turns.filter((turn) => !turn.logsTools || turn.toolCalls.some(runsAnything));
  const naming = able.filter(({ toolCalls }) =>
    toolCalls.some((one) => runsAnything(one) && [file.path, file.from ?? file.path].some((path) => names(one, path))),
  );
  const suspects = naming.length > 0 ? naming : able.length > 0 ? able : isExact ? editing : [];
  const [only, another] = suspects;
  if (!only) return "hand";
  const isNamedMove =
    naming.length > 0 && (file.status === "deleted" || (file.status === "renamed" && !file.hunks?.length));
  return !another && (isExact || isNamedMove) ? only : suspects;
}

const isTurn = (maker: Maker | undefined): maker is Turn => typeof maker === "object" && !Array.isArray(maker);
const isPunctuation = ({ text }: Line): boolean => !/[\p{L}\p{N}]/u.test(text);

/** Credits a file's changes to `turns`, or to a person. The `idle` ones ran earlier, and get only what they spelled out. */
export function creditFile(
  file: FileDiff,
  turns: Turn[],
  { isExact, idle }: { isExact: boolean; idle: Set<Turn> },
): Credited<Maker> {
  const paths = [file.path, file.from ?? file.path];
  const edits = turns
    .flatMap(editsOfTurn)
    .filter(({ path, from }) => paths.includes(path) || paths.includes(from ?? ""));
  const [lines, runs, makers] = [changedLines(file), runsOf(file), new Map<Line, Maker>()];
  creditWholeLines(lines, edits, makers);
  creditReplacements(runs, edits, makers);

  const turnOf = new Map(turns.flatMap((turn) => turn.toolCalls.map((toolCall) => [toolCall, turn] as const)));
  const added = lines.filter(({ kind }) => kind === "added");
  const calls = [...turnOf.keys()].filter(({ tool }) => succeeded(tool));
  const texts = added.some((line) => !makers.has(line)) ? added.map(({ text }) => text) : [];
  for (const [at, writer] of writersOf(texts, paths, calls).entries()) {
    const [line, turn] = [added[at], writer && turnOf.get(writer)];
    if (line && turn && !makers.has(line)) makers.set(line, turn);
  }

  const editing = [...new Set(edits.map(({ turn }) => turn))];
  const other = makerOfRest(
    file,
    turns.filter((turn) => !idle.has(turn)),
    editing,
    isExact,
  );
  // A write takes away every line that it lacks.
  const rewrite = edits.find(({ action }) => action !== "edit");
  const kept = new Set(rewrite?.hunks.flatMap((hunk) => textsOf(hunk, "added")));
  const isRedacted = edits.some(({ hunks }) => hunks.flat().some(({ text }) => text.includes(REDACTED)));
  for (const run of runs) {
    const spelled = [...new Set(run.map((line) => makers.get(line)))].filter(isTurn);
    // Beside an edit's own lines, a formatter or a redacted secret explains a line as well as a person does.
    const isDoubtful =
      other === "hand" && spelled.length > 0 && (isRedacted || run.some(({ kind }) => kind === "removed"));
    for (const line of run.filter((one) => !makers.has(one) && !isPunctuation(one))) {
      const isRewritten = rewrite && line.kind === "removed" && !kept.has(line.text.trim());
      makers.set(
        line,
        isRewritten ? rewrite.turn : isDoubtful && (isRedacted || line.kind === "removed") ? spelled : other,
      );
    }
    // Blank lines and brackets are everywhere, so they go with the line before them, or else with the one after.
    let near = run.filter((line) => !isPunctuation(line)).map((line) => makers.get(line))[0];
    for (const line of run) {
      if (!isPunctuation(line)) near = makers.get(line);
      else if (!makers.has(line) || (isTurn(near) && line.kind === "added"))
        makers.set(line, near ?? (line.kind === "removed" ? rewrite?.turn : undefined) ?? other);
    }
  }
  const mover = edits.findLast(({ from, action }) => from !== null || action !== "edit" || !file.hunks);
  return { file, lines: makers, rest: mover?.turn ?? other };
}
