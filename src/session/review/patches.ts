// Writes a review's patches, within a limit on their size.
import type { FileDiff } from "../../git/diff/many-diffs.ts";
import type { Hunk, Line } from "../../text/patch.ts";
import { type Chapter, ownersIn, type Step } from "./steps.ts";
import type { Credited } from "./trace.ts";

const CONTEXT = 3;
/** In characters. */
const LARGEST_PATCH = 300_000;
const SIGNS = { context: " ", added: "+", removed: "-" };
const ENDINGS = { lf: "\n", crlf: "\r\n", none: "\n\\ No newline at end of file\n" };

type Patched = Omit<FileDiff, "hunks"> & { patch: string | null };

/** Returns a function that gives files their patches, until these come to `room` characters. */
export function patchWriter(room: number): (file: FileDiff) => Patched {
  let left = room;
  return ({ hunks, ...file }) => {
    if (!hunks) return { ...file, patch: null };
    const rows = hunks.map(
      ({ heading, lines }) =>
        `${heading}\n${lines.map(({ kind, text, ending }) => SIGNS[kind] + text + ENDINGS[ending]).join("")}`,
    );
    const patch = `diff --git a b\n${rows.join("")}`;
    if (patch.length > Math.min(left, LARGEST_PATCH)) return { ...file, patch: null };
    left -= patch.length;
    return { ...file, patch };
  };
}

/** Makes hunks of numbered lines, with no more context than git gives. */
function hunksOf(lines: Line[], [firstOld, firstNew]: [number, number]): Hunk[] {
  const groups: Line[][] = [];
  let last = -2;
  for (const [at, line] of lines.entries()) {
    if (lines.slice(Math.max(0, at - CONTEXT), at + CONTEXT + 1).every(({ kind }) => kind === "context")) continue;
    if (at > last + 1) groups.push([]);
    groups.at(-1)?.push(line);
    last = at;
  }
  return groups.map((group) => {
    const range = (side: "before" | "after", first: number): [number, number] => {
      const numbers = group.flatMap((line) => line[side] ?? []);
      return [numbers[0] ?? first - 1, numbers.length];
    };
    const [old, fresh] = [range("before", firstOld), range("after", firstNew)];
    return { heading: `@@ -${old.join()} +${fresh.join()} @@`, start: fresh[0], lines: group };
  });
}

/** Returns one step's part of a file's diff: what the steps before it did is done, and what those after it did is not. */
function partOf(
  { file, lines: owners, rest }: Credited<Step>,
  step: Step,
  isEarlier: (other: Step) => boolean,
): FileDiff {
  const hunks: Hunk[] = [];
  const counts = { added: 0, removed: 0 };
  /** How far each side's numbers are ahead of those of the file before the whole diff. */
  let [oldShift, newShift] = [0, 0];
  for (const hunk of file.hunks ?? []) {
    const start = hunk.lines.find(({ before }) => before !== null)?.before ?? 1;
    const first: [number, number] = [start + oldShift, start + newShift];
    let [before, after] = first;
    const lines: Line[] = [];
    for (const line of hunk.lines) {
      const owner = owners.get(line);
      const isDone = owner !== undefined && owner !== step && isEarlier(owner);
      const shift = line.kind === "added" ? 1 : -1;
      if (isDone) oldShift += shift;
      if (isDone || owner === step) newShift += shift;
      if (line.kind !== "context" && owner === step) counts[line.kind]++;
      else if (line.kind === (isDone ? "removed" : "added")) continue;
      const kind = owner === step ? line.kind : "context";
      lines.push({
        ...line,
        kind,
        before: kind === "added" ? null : before++,
        after: kind === "removed" ? null : after++,
      });
    }
    for (const one of hunksOf(lines, first)) hunks.push(one);
  }
  const isFirst = ![...new Set(owners.values())].some((other) => other !== step && isEarlier(other));
  const keepsStatus = file.status === "added" ? isFirst : rest === step;
  const status = keepsStatus ? { status: file.status, from: file.from } : { status: "modified" as const, from: null };
  return { path: file.path, ...status, insertions: counts.added, deletions: counts.removed, hunks };
}

/** Returns the changes of a chapter that one of its steps made. */
export function changesOf({ steps, files }: Chapter, step: Step): FileDiff[] {
  // A step of a merged line is in no place among these, and so counts as earlier.
  const isEarlier = (other: Step): boolean => steps.indexOf(other) < steps.indexOf(step);
  return files.flatMap((credited) => {
    const owners = ownersIn(credited);
    if (!owners.includes(step)) return [];
    return [owners.length === 1 ? credited.file : partOf(credited, step, isEarlier)];
  });
}
