import type { Spot } from "./layout.ts";

export interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

export const CARD = { width: 208, height: 108 };
export const GAP = { x: 32, y: 20 };
const BEND = 10;

export const boxAt = ({ column, lane }: Spot = { column: 0, lane: 0 }): Box => ({
  x: column * (CARD.width + GAP.x),
  y: lane * (CARD.height + GAP.y),
  ...CARD,
});

export function around(a: Box, b: Box): Box {
  const [x, y] = [Math.min(a.x, b.x), Math.min(a.y, b.y)];
  return {
    x,
    y,
    width: Math.max(a.x + a.width, b.x + b.width) - x,
    height: Math.max(a.y + a.height, b.y + b.height) - y,
  };
}

export const overlap = (a: Box, b: Box): boolean =>
  a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

/** Makes the SVG path from the right of one card to the left of another. It changes lane in the gap at `turn`. */
export function edgePath(from: Box, to: Box, turn: number, offset = 0): string {
  const [startY, endY] = [from.y + from.height / 2 + offset, to.y + to.height / 2 + offset];
  const bend = Math.sign(endY - startY) * BEND;
  const start = `M${from.x + from.width} ${startY}`;
  if (bend === 0) return `${start}H${to.x}`;
  return `${start}H${turn - BEND}q${BEND} 0 ${BEND} ${bend}V${endY - bend}q0 ${bend} ${BEND} ${bend}H${to.x}`;
}

export const clamp = (value: number, least: number, most: number): number => Math.min(most, Math.max(least, value));
