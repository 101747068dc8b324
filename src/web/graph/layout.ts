import { BASE, type Point } from "../session/lineage.ts";

export interface Spot {
  column: number;
  lane: number;
}

/**
 * Places the base and `points`, which come parents first. A column is a generation. The longest line of
 * descendants stays in its parent's lane, and each other takes the highest lane in which no edges cross.
 */
export function layOut(points: readonly Point[]): Map<string, Spot> {
  const columns = new Map([[BASE, 0]]);
  const children = new Map<string, Point[]>([[BASE, []]]);
  const columnOf = (id: string | null): number => columns.get(id ?? BASE) ?? 0;
  for (const point of points) {
    columns.set(point.id, Math.max(columnOf(point.parent), columnOf(point.mergedFrom)) + 1);
    children.set(point.id, []);
    (children.get(point.parent ?? BASE) ?? children.get(BASE))?.push(point);
  }
  const reach = new Map<string, number>();
  const reachOf = ({ id }: Point): number => reach.get(id) ?? 0;
  for (const { id, kind } of [...points].reverse().concat({ id: BASE, kind: BASE, parent: null, mergedFrom: null })) {
    const [longest] = children.get(id)?.sort((a, b) => reachOf(b) - reachOf(a)) ?? [];
    reach.set(id, kind === "checkpoint" ? Math.max(columnOf(id), longest ? reachOf(longest) : 0) : 0);
  }

  const spots = new Map<string, Spot>();
  /** The leftmost column in use in each lane. Lines are placed from right to left. */
  const taken: number[] = [];
  const waiting = [{ first: BASE, start: 0, below: -1 }];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const line: string[] = [];
    for (let id: string | undefined = next.first; id; id = children.get(id)?.[0]?.id) line.push(id);
    const end = columnOf(line.at(-1) ?? null);
    const lane =
      Math.max(
        next.below,
        taken.findLastIndex((column) => column <= end),
      ) + 1;
    taken[lane] = next.start;
    for (const id of line) {
      const column = columnOf(id);
      spots.set(id, { column, lane });
      for (const fork of children.get(id)?.slice(1).reverse() ?? [])
        waiting.push({ first: fork.id, start: column + 1, below: lane });
    }
  }
  return spots;
}

/**
 * Returns the node that an arrow key selects from `id`: along the line for left and right, else in the nearest lane.
 */
export function neighbour(
  points: readonly Point[],
  spots: Map<string, Spot>,
  id: string,
  key: string,
): string | undefined {
  const from = spots.get(id);
  if (!from) return BASE;
  if (key === "ArrowLeft") return points.find((point) => point.id === id)?.parent ?? BASE;
  if (key === "ArrowRight")
    return points.find((point) => (point.parent ?? BASE) === id && spots.get(point.id)?.lane === from.lane)?.id;
  const direction = key === "ArrowDown" ? 1 : -1;
  const distance = ({ lane, column }: Spot): number =>
    Math.abs(lane - from.lane) * 1e6 + Math.abs(column - from.column);
  const beyond = [...spots].filter(([, { lane }]) => Math.sign(lane - from.lane) === direction);
  return beyond.sort(([, a], [, b]) => distance(a) - distance(b))[0]?.[0];
}
