import type { Line } from "../../text/patch.ts";

/** Rows for a side-by-side view: each run of removed lines faces the added lines that follow it. */
export function pairUp<Item extends Pick<Line, "kind">>(lines: Item[]): [Item | null, Item | null][] {
  const rows: [Item | null, Item | null][] = [];
  let unfaced = 0;
  for (const line of lines) {
    const facing = line.kind === "added" ? rows[unfaced++] : undefined;
    if (facing) facing[1] = line;
    else rows.push([line.kind === "added" ? null : line, line.kind === "removed" ? null : line]);
    if (line.kind === "context") unfaced = rows.length;
  }
  return rows;
}
