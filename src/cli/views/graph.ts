import type { LogEntry } from "../../api/operations/reading.ts";
import { short } from "../../text/short-id.ts";
import { ago, bold, cyan, dim, green, yellow } from "../terminal/text.ts";

const BASE = "base";

function marksOf(entry: LogEntry): string[] {
  const marks: string[] = [];
  if (entry.kind !== "checkpoint") marks.push(entry.kind);
  if (entry.pending) marks.push("pending");
  if (entry.mergedFrom) marks.push(`merged from ${short(entry.mergedFrom)}`);
  if (entry.foldedInto) marks.push(`folded into ${short(entry.foldedInto)}`);
  if (entry.published) marks.push("published");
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

/**
 * Draws the timeline as `git log --graph` does, with one column for each line whose parent is not drawn yet. A page
 * that does not reach the base leaves its lines open.
 */
export function graph(entries: LogEntry[], { atBase, whole = true }: { atBase: boolean; whole?: boolean }): string[] {
  const lanes: (string | null)[] = [];
  const lines: string[] = [];
  const draw = (id: string, parent: string | null, symbol: string, text: string): void => {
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
  };
  for (const entry of entries.toReversed()) {
    const symbol = entry.current ? green("@") : entry.kind === "checkpoint" ? "○" : "◌";
    draw(entry.id, entry.parent, symbol, entryLine(entry));
  }
  if (whole) draw(BASE, null, atBase ? green("@") : "◆", dim(BASE));
  return lines;
}
