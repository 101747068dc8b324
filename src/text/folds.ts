// Folds runs of autosaves and automatic captures, for the timelines of the command line and the web app.

/** What folding reads of a log's entry. */
interface Entry {
  id: string;
  parent: string | null;
  kind: string;
  autosave: boolean;
  description: string;
  labels: string[];
  current: boolean;
  published: boolean;
  mergedFrom: string | null;
  foldedInto: string | null;
}

/** An entry to show. If `folded` has any, it stands for those, oldest first, and has the parent of the oldest. */
export type Row<Shown> = Shown & { folded: Shown[] };

/** How many of a run's newest stay in sight, since those are the ones that people go back to. */
const SHOWN = { autosaves: 3, captures: 6 };
const FEWEST_FOLDED = 3;

function foldOf<Shown>(run: Shown[], shown: number): Shown[][] {
  return run.length - shown >= FEWEST_FOLDED ? [run.slice(0, -shown)] : [];
}

/**
 * Finds the autosaves to fold, as lists that start with the oldest. A run ends at any checkpoint that a person has
 * marked or is at, and wherever a line forks or has unsaved work. `entries` come parents first.
 */
export function autosaveFolds<Shown extends Entry>(entries: readonly Shown[]): Shown[][] {
  const children = new Map<string | null, number>();
  for (const { parent, kind } of entries) if (kind !== "auto") children.set(parent, (children.get(parent) ?? 0) + 1);
  /** Each run, by the id of its newest autosave so far. */
  const runs = new Map<string | null, Shown[]>();
  for (const entry of entries) {
    const { id, parent, autosave, description, labels, current, published, mergedFrom, foldedInto } = entry;
    const isMarked = description || labels.length > 0 || current || published || mergedFrom || foldedInto;
    if (!autosave || isMarked || children.get(id) !== 1) continue;
    const run = runs.get(parent) ?? [];
    run.push(entry);
    runs.delete(parent);
    runs.set(id, run);
  }
  return [...runs.values()].flatMap((run) => foldOf(run, SHOWN.autosaves));
}

/** Replaces each of `folds`, and the automatic captures on it, with one row at the place of its newest autosave. */
export function withFolds<Shown extends Entry>(entries: readonly Shown[], folds: Shown[][]): Row<Shown>[] {
  const foldWith = new Map<string | null, { last: Shown | undefined; folded: Shown[] }>();
  for (const run of folds) {
    const fold = { last: run.at(-1), folded: [] };
    for (const { id } of run) foldWith.set(id, fold);
  }
  return entries.flatMap((entry) => {
    const fold = foldWith.get(entry.kind === "auto" ? entry.parent : entry.id);
    if (!fold) return { ...entry, folded: [] };
    fold.folded.push(entry);
    return entry === fold.last ? { ...entry, parent: fold.folded[0]?.parent ?? null, folded: fold.folded } : [];
  });
}

/** Folds the older automatic captures of each row of them on one checkpoint. */
export function withCaptureFolds<Shown extends Entry>(rows: readonly Row<Shown>[]): Row<Shown>[] {
  const runs: Row<Shown>[][] = [];
  for (const row of rows) {
    const run = runs.at(-1);
    if (row.kind === "auto" && run?.[0]?.kind === "auto" && run[0].parent === row.parent) run.push(row);
    else runs.push([row]);
  }
  return runs.flatMap((run) => {
    const [folded] = foldOf(run, SHOWN.captures);
    const last = folded?.at(-1);
    return folded && last ? [{ ...last, folded }, ...run.slice(folded.length)] : run;
  });
}
