import { useMemo } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import { autosaveFolds, type Row, withFolds } from "../../text/folds.ts";
import { useRedraw } from "../browser/state.ts";
import type { Mark } from "./cards.tsx";

interface Folds {
  rows: Row<LogEntry>[];
  /** How many runs are folded. */
  hidden: number;
  canFold: boolean;
  isInRun(id: string): boolean;
  foldAll(): void;
  unfoldAll(): void;
}

/** For each graph, an autosave of each run that the user has unfolded, so that it comes back as they left it. */
const unfoldedIn = new Map<string, Set<string>>();

/**
 * Folds the runs of autosaves in the graph `name`. A run unfolds when one of its nodes is `inSight`, and stays so. It is
 * also unfolded for as long as its nodes have different marks.
 */
export function useFolds(
  name: string,
  entries: LogEntry[],
  inSight: string[],
  marks: ReadonlyMap<string, Mark> | undefined,
): Folds {
  const redraw = useRedraw();
  const unfolded = unfoldedIn.get(name) ?? new Set();
  unfoldedIn.set(name, unfolded);
  const runs = useMemo(() => autosaveFolds(entries), [entries]);
  const inRuns = useMemo(() => new Set(runs.flat().map(({ id }) => id)), [runs]);
  for (const id of inSight) if (inRuns.has(id)) unfolded.add(id);
  const foldable = runs.filter((run) => new Set(run.map(({ id }) => marks?.get(id))).size === 1);
  const folded = foldable.filter((run) => !run.some(({ id }) => unfolded.has(id)));
  const rows = useMemo(() => withFolds(entries, folded), [entries, folded.map(([first]) => first?.id).join()]);
  return {
    rows,
    hidden: folded.length,
    canFold: folded.length < foldable.length,
    isInRun: (id) => inRuns.has(id),
    foldAll() {
      unfolded.clear();
      redraw();
    },
    unfoldAll() {
      for (const id of inRuns) unfolded.add(id);
      redraw();
    },
  };
}
