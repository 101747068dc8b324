/** How far the heap and its buffers may grow between full collections: by this many bytes, within these shares. */
const ROOM = { bytes: 40 * 2 ** 20, leastPercent: 25, mostPercent: 200 };
const QUIET_MS = 10_000;

let ending: NodeJS.Timeout | null = null;

function setGrowth(percent: number): void {
  process.getBuiltinModule("node:v8").setFlagsFromString(`--heap-growing-percent=${percent}`);
}

function fitGrowthToHeap(): void {
  const percent = (100 * ROOM.bytes) / process.getBuiltinModule("node:v8").getHeapStatistics().used_heap_size;
  setGrowth(Math.round(Math.min(ROOM.mostPercent, Math.max(ROOM.leastPercent, percent))));
}

/**
 * Sets how fast V8's heap limit grows, until collections have stopped for a while. V8 counts buffers towards that limit
 * and raises it by a share of the heap. So by default it collects all of a small heap for every few MiB that pass through,
 * and lets a large one grow several times over.
 */
export function leaveRoomForBuffers(): void {
  if (ending) return void ending.refresh();
  const observer = new PerformanceObserver(() => {
    ending?.refresh();
    fitGrowthToHeap();
  });
  observer.observe({ entryTypes: ["gc"] });
  fitGrowthToHeap();
  ending = setTimeout(() => {
    ending = null;
    observer.disconnect();
    setGrowth(ROOM.leastPercent);
  }, QUIET_MS).unref();
}
