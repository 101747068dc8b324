import fc from "fast-check";
import { expect, test } from "vitest";
import { layOut, neighbour } from "../../src/web/graph/layout.ts";
import { BASE, lineThrough } from "../../src/web/session/lineage.ts";

const point = (id, parent = null, more = {}) => ({ id, parent, kind: "checkpoint", mergedFrom: null, ...more });

const timelines = fc.array(fc.tuple(fc.nat(4), fc.nat(12)), { maxLength: 60, size: "max" }).map((steps) =>
  steps.map(([back, source], at) => {
    const earlier = (by) => (at - 1 - by < 0 ? null : `c${at - 1 - by}`);
    return point(`c${at}`, earlier(back), { mergedFrom: source > 9 ? earlier(source - 7) : null });
  }),
);

test("every node has a place of its own, right of its sources, and no line crosses another", () => {
  const check = (points) => {
    const spots = layOut(points);
    expect(spots.get(BASE)).toEqual({ column: 0, lane: 0 });
    const cells = ["0 0"];
    const edges = points.map(({ id, parent, mergedFrom }) => {
      const [from, to] = [spots.get(parent ?? BASE), spots.get(id)];
      expect(to.column).toBeGreaterThan(Math.max(from.column, spots.get(mergedFrom ?? BASE).column));
      for (let column = from.column + 1; column <= to.column; column++) cells.push(`${column} ${to.lane}`);
      return { from, to };
    });
    expect(new Set(cells).size).toBe(cells.length);
    // A fork runs down the gap right of its parent, where no other node's edge may pass.
    const crossing = edges.filter((fork) =>
      edges.some(
        ({ from, to }) =>
          from !== fork.from &&
          from.column <= fork.from.column &&
          fork.from.column < to.column &&
          fork.from.lane < to.lane &&
          to.lane < fork.to.lane,
      ),
    );
    expect(crossing).toEqual([]);
  };
  fc.assert(fc.property(timelines, check), { seed: 6, numRuns: 300 });
});

test("the arrow keys reach every node", () => {
  const check = (points) => {
    const spots = layOut(points);
    const reached = new Set([BASE]);
    for (const id of reached)
      for (const key of ["Left", "Right", "Up", "Down"]) reached.add(neighbour(points, spots, id, `Arrow${key}`) ?? id);
    expect(reached.size).toBe(points.length + 1);
  };
  fc.assert(fc.property(timelines, check), { seed: 6, numRuns: 200 });
});

test("the longest line keeps its lane, and a line through a node prefers the position", () => {
  const points = [
    point("a"),
    point("short", "a"),
    point("b", "a"),
    point("c", "b"),
    point("w", "short", { kind: "wip" }),
  ];
  expect([...layOut(points)].filter(([, { lane }]) => lane === 0).map(([id]) => id)).toEqual([BASE, "a", "b", "c"]);
  expect(lineThrough(points, "a", "short")).toEqual(["a", "short"]);
  expect(lineThrough(points, "b", "short")).toEqual(["a", "b", "c"]);
  expect(lineThrough(points, "w", "c")).toEqual(["a", "short", "w"]);
});
