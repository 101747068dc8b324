import type { LogEntry } from "../../api/operations/reading.ts";
import { autosaveFolds, type Row, withCaptureFolds, withFolds } from "../../text/folds.ts";
import { short } from "../../text/short-id.ts";
import { ago, bold, cyan, dim, green, plural, yellow } from "../terminal/text.ts";

const BASE = "base";

function marksOf(entry: LogEntry): string[] {
  const marks: string[] = [];
  if (entry.kind !== "checkpoint") marks.push(entry.kind);
  if (entry.pending) marks.push("pending");
  if (entry.mergedFrom) marks.push(`merged from ${short(entry.mergedFrom)}`);
  if (entry.foldedInto) marks.push(`folded into ${short(entry.foldedInto)}`);
  if (entry.published) marks.push(entry.outOfDate ? "published, out of date" : "published");
  return marks;
}

export function entryLine(entry: LogEntry): string {
  const marks = marksOf(entry);
  let line = yellow(short(entry.id));
  if (entry.title) line += `  ${entry.current ? bold(entry.title) : entry.title}`;
  if (entry.labels.length > 0) line += `  ${green(`(${entry.labels.join(", ")})`)}`;
  if (marks.length > 0) line += `  ${cyan(`[${marks.join(", ")}]`)}`;
  return `${line}  ${dim(`${entry.author}, ${ago(entry.time)}`)}`;
}

function foldLine({ folded }: Row<LogEntry>): string {
  const saves = folded.filter(({ kind }) => kind === "checkpoint").length;
  const counts = [
    saves > 0 && plural(saves, "more autosave"),
    folded.length > saves && plural(folded.length - saves, saves > 0 ? "capture" : "more capture"),
  ];
  const times = new Set([folded[0], folded.at(-1)].flatMap((entry) => (entry ? ago(entry.time) : [])));
  return dim(`${counts.filter(Boolean).join(" and ")}, ${[...times].join(" to ")}; --unfold lists them`);
}

interface GraphOptions {
  atBase: boolean;
  whole?: boolean;
  /** Whether runs of autosaves and of automatic captures take one row each. */
  folds?: boolean;
}

/**
 * Draws the timeline as `git log --graph` does, with one column for each line whose parent is not drawn yet. A page
 * that does not reach the base leaves its lines open. Nothing descends from a capture, so captures share columns.
 */
export function graph(entries: LogEntry[], { atBase, whole = true, folds = false }: GraphOptions): string[] {
  const lanes: (string | null)[] = [];
  const lines: string[] = [];
  const draw = (id: string, parent: string | null, symbol: string, text: string): number => {
    const last = lanes.lastIndexOf(id);
    const column = last >= 0 ? lanes.indexOf(id) : lanes.includes(null) ? lanes.indexOf(null) : lanes.length;
    if (last > column) {
      const cell = (lane: string | null, at: number): string => {
        if (at < column || at > last) return lane ? "│ " : "  ";
        return at === column ? "├─" : at === last ? "╯ " : lane === id ? "┴─" : lane ? "│─" : "──";
      };
      lines.push(lanes.map(cell).join("").trimEnd());
    }
    for (let at = column; at <= last; at++) if (lanes[at] === id) lanes[at] = null;
    lanes[column] = parent ?? BASE;
    while (lanes.at(-1) === null) lanes.pop();
    lines.push(`${lanes.map((lane, at) => (at === column ? symbol : lane ? "│" : " ")).join(" ")}  ${text}`);
    return column;
  };
  /** The columns that hold only captures so far. */
  const ofCaptures = new Set<number>();
  const rows = folds ? withCaptureFolds(withFolds(entries, autosaveFolds(entries))) : withFolds(entries, []);
  for (const row of rows.toReversed()) {
    const { id, parent, kind, current, folded } = row;
    const symbol = folded.length > 0 ? "┊" : current ? green("@") : kind === "checkpoint" ? "○" : "◌";
    // Unsaved work that was set aside is off its parent's line, and a turn's capture is on it.
    const shared = lanes.findIndex(
      (lane, at) => lane === (parent ?? BASE) && (kind === "auto" || (kind === "wip" && ofCaptures.has(at))),
    );
    if (shared >= 0) lanes[shared] = id;
    const column = draw(id, parent, symbol, folded.length > 0 ? foldLine(row) : entryLine(row));
    if (kind === "checkpoint") ofCaptures.delete(column);
    else if (shared < 0) ofCaptures.add(column);
  }
  if (whole) draw(BASE, null, atBase ? green("@") : "◆", dim(BASE));
  return lines;
}
