// Follows lines through a series of diffs, to say which of them added or removed each line of their sum.
import type { FileDiff } from "../../git/diff/many-diffs.ts";
import { groupBy } from "../../runtime/group-by.ts";
import type { Line } from "../../text/patch.ts";

/** A file's diff, with an owner for each changed line. */
export interface Credited<Owner> {
  file: FileDiff;
  lines: Map<Line, Owner>;
  /** The owner of what has no lines: a rename, a new mode, or a binary file's change. */
  rest: Owner;
}

interface Written<Owner> {
  text: string;
  owner: Owner;
}

interface Removal<Owner> extends Written<Owner> {
  /** The line's number before the first diff, or null if a diff added it. */
  original: number | null;
}

interface History<Owner> {
  /** The file's first lines as they are now. A number stands for the line that had it before the first diff. */
  lines: (Written<Owner> | number)[];
  /** The original number of the first line beyond `lines`. */
  next: number;
  added: Written<Owner>[];
  removed: Removal<Owner>[];
  /** Every owner that changed the file, the latest last. */
  owners: Set<Owner>;
  /** Who last moved the file, or changed it without hunks. */
  mover?: Owner;
}

export const changedLines = ({ hunks }: FileDiff): Line[] =>
  (hunks ?? []).flatMap(({ lines }) => lines.filter(({ kind }) => kind !== "context"));

/** Splits a diff into runs of changed lines with no unchanged line between them. */
export function runsOf({ hunks }: FileDiff): Line[][] {
  const runs: Line[][] = [];
  for (const { lines } of hunks ?? [])
    for (const [at, line] of lines.entries()) {
      if (line.kind === "context") continue;
      if ((lines[at - 1]?.kind ?? "context") === "context") runs.push([]);
      runs.at(-1)?.push(line);
    }
  return runs;
}

/** How many removals of one text are weighed against each other. A file may lose thousands of blank lines. */
const MOST_WEIGHED = 200;

export class Trace<Owner> {
  readonly #files = new Map<string, History<Owner>>();

  /** Adds the next diff. What a `foreign` one removes is gone from the base too, so it is in no sum. */
  add(files: Credited<Owner>[], { foreign = false } = {}): void {
    const histories = files.map((credited) => ({ credited, history: this.#take(credited) }));
    for (const { credited, history } of histories) {
      const { file, lines: owners, rest } = credited;
      const old = history.lines;
      const lines: History<Owner>["lines"] = [];
      let passed = 0;
      const take = (): Written<Owner> | number => old[passed++] ?? history.next++;
      for (const line of changedLines(file)) {
        const { text, before, after } = line;
        const owner = owners.get(line) ?? rest;
        while (before === null ? lines.length + 1 < (after ?? 0) : passed + 1 < before) lines.push(take());
        if (before === null) {
          lines.push({ text, owner });
          if (!foreign) history.added.push({ text, owner });
        } else {
          const gone = take();
          if (!foreign) history.removed.push({ text, owner, original: typeof gone === "number" ? gone : null });
        }
      }
      history.lines = file.hunks ? lines.concat(old.slice(passed)) : [];
      const isMoved = file.from !== null || !file.hunks?.length;
      if (isMoved) history.mover = rest;
      for (const owner of foreign ? [] : new Set([...owners.values(), ...(isMoved ? [rest] : [])])) {
        history.owners.delete(owner);
        history.owners.add(owner);
      }
      this.#files.set(file.path, history);
    }
  }

  /** Returns the history that a diff continues. A renamed file leaves a copy behind, as the sum may show it as deleted. */
  #take({ file: { from, path }, rest }: Credited<Owner>): History<Owner> {
    const history = this.#files.get(from ?? path) ?? { lines: [], next: 1, added: [], removed: [], owners: new Set() };
    if (from !== null) {
      const [removed, owners] = [[...history.removed], new Set([...history.owners, rest])];
      this.#files.set(from, { lines: [], next: 1, added: [], removed, owners, mover: rest });
    }
    return history;
  }

  /** Lists those that changed a file, the latest last. */
  ownersOf({ from, path }: FileDiff): Owner[] {
    return [...new Set([from ?? path, path].flatMap((one) => [...(this.#files.get(one)?.owners ?? [])]))];
  }

  /** Finds the owners of the changed lines of `file` that one of the diffs has too. */
  matching(file: FileDiff): Map<Line, Owner> {
    const [now, then] = [this.#files.get(file.path), this.#files.get(file.from ?? file.path)];
    const added = groupBy(now?.added ?? [], ({ text }) => text);
    const removals = [...new Set([then, now])].flatMap((history) => history?.removed ?? []);
    const removed = groupBy(removals, ({ text }) => text);
    const byNumber = new Map(removals.map((removal) => [removal.original, removal]));
    const owners = new Map<Line, Owner>();
    for (const line of changedLines(file)) {
      const { text, before, after } = line;
      const exact = before === null ? now?.lines[(after ?? 0) - 1] : byNumber.get(before);
      const distance = ({ original }: Removal<Owner>): number => Math.abs((original ?? 1e9) - (before ?? 0));
      // Git may align the sum otherwise than its parts, and a new base renumbers the lines. The text then decides.
      const found =
        typeof exact === "object" && exact.text === text
          ? exact
          : before === null
            ? added.get(text)?.at(-1)
            : removed
                .get(text)
                ?.slice(0, MOST_WEIGHED)
                .reduce((best, one) => (distance(one) < distance(best) ? one : best));
      if (found) owners.set(line, found.owner);
    }
    return owners;
  }

  /** Credits `file`, which is the sum of the diffs. A line that none of them has goes with a move, or with its neighbours. */
  explain(file: FileDiff): Credited<Owner> | null {
    const { mover } = this.#files.get(file.path) ?? {};
    const rest = mover ?? this.ownersOf(file).at(-1);
    const lines = this.matching(file);
    for (const run of runsOf(file)) {
      let near = run.map((line) => lines.get(line)).find((owner) => owner !== undefined);
      for (const line of run) {
        near = lines.get(line) ?? near;
        const owner = lines.get(line) ?? mover ?? near ?? rest;
        if (owner !== undefined) lines.set(line, owner);
      }
    }
    return rest === undefined ? null : { file, lines, rest };
  }
}
