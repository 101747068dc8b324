export interface Point {
  id: string;
  parent: string | null;
  kind: string;
  mergedFrom: string | null;
}

export const BASE = "base";

/** `id` and all that descends from it. */
export function subtree(points: readonly Point[], id: string): Set<string> {
  const ids = new Set([id]);
  for (const point of points) if (ids.has(point.parent ?? BASE)) ids.add(point.id);
  return ids;
}

/** `id` and its ancestors, without the base. */
export function ancestry(points: readonly Point[], id: string | null): Set<string> {
  const ids = new Set(id === null ? [] : [id]);
  for (const point of points.toReversed()) if (ids.has(point.id) && point.parent) ids.add(point.parent);
  return ids;
}

/**
 * Returns the line through `id`, oldest first, up to the newest tip below `preferred` if that descends from `id`, and
 * otherwise up to the newest tip below `id`.
 */
export function lineThrough(points: readonly Point[], id: string, preferred: string): string[] {
  const below = subtree(points, subtree(points, id).has(preferred) ? preferred : id);
  const tip = points.findLast((point) => below.has(point.id) && (point.kind === "checkpoint" || point.id === id));
  return [...ancestry(points, tip?.id ?? null)].reverse();
}

/** `id` and every node whose work it contains, by descent or by merge. */
export function workIn(points: readonly Point[], id: string): Set<string | null> {
  const ids = new Set<string | null>([id]);
  for (const point of points.toReversed()) if (ids.has(point.id)) ids.add(point.parent).add(point.mergedFrom);
  return ids;
}
