import type { LogEntry } from "../api/operations/history.ts";
import { short } from "../short-id.ts";
import { ago, bold, cyan, dim, green, yellow } from "./text.ts";

const BASE = "base";

export function entryLine(entry: LogEntry): string {
  const marks = [
    entry.kind !== "checkpoint" && entry.kind,
    entry.pending && "pending",
    entry.mergedFrom && `merged from ${short(entry.mergedFrom)}`,
    entry.foldedInto && `folded into ${short(entry.foldedInto)}`,
    entry.published && "published",
  ].filter(Boolean);
  const parts = [
    yellow(short(entry.id)),
    entry.current ? bold(entry.title) : entry.title,
    entry.labels.length > 0 && green(`(${entry.labels.join(", ")})`),
    marks.length > 0 && cyan(`[${marks.join(", ")}]`),
    dim(`${entry.author}, ${ago(entry.time)}`),
  ];
  return parts.filter(Boolean).join("  ");
}

/**
 * One column for each line that is still waiting for its parent, as `git log --graph` draws it. A page that does not
 * reach the base leaves its lines open.
 */
export function graph(entries: LogEntry[], { atBase, whole = true }: { atBase: boolean; whole?: boolean }): string[] {
  const lanes: (string | null)[] = [];
  const lines: string[] = [];
  const draw = (id: string, parent: string | null, symbol: string, text: string): void => {
    const waiting = lanes.flatMap((lane, at) => (lane === id ? [at] : []));
    const column = waiting[0] ?? (lanes.includes(null) ? lanes.indexOf(null) : lanes.length);
    const last = waiting.at(-1) ?? column;
    if (last > column) {
      const cell = (lane: string | null, at: number): string => {
        if (at < column || at > last) return lane ? "│ " : "  ";
        return at === column ? "├─" : at === last ? "╯ " : lane === id ? "┴─" : lane ? "│─" : "──";
      };
      lines.push(lanes.map(cell).join("").trimEnd());
    }
    for (const at of waiting) lanes[at] = null;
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
