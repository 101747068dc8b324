// Preloaded into a daemon, whose checks of its memory then follow each other closely. At SIGUSR2 its heap grows by a
// task's garbage, and it prints the heap's size in MiB then and ten checks later. At SIGWINCH it can no longer read its
// resident size, as when it has run out of descriptors.
const { getHeapStatistics } = require("node:v8");

const CHECK_EVERY_MS = 30_000;
const heapSize = () => Math.round(getHeapStatistics().total_heap_size / 2 ** 20);
const { setInterval: realInterval } = globalThis;
let afterCheck = () => {};

globalThis.setInterval = (work, ms, ...args) => {
  if (ms !== CHECK_EVERY_MS) return realInterval(work, ms, ...args);
  return realInterval(() => {
    work();
    afterCheck();
  }, 20);
};

process.on("SIGUSR2", () => {
  const garbage = Array.from({ length: 1_500_000 }, (_, index) => ({ index }));
  const grown = heapSize();
  garbage.length = 0;
  let checks = 0;
  afterCheck = () => ++checks === 10 && console.log(JSON.stringify({ grown, later: heapSize() }));
});

process.on("SIGWINCH", () => {
  process.memoryUsage.rss = () => {
    throw Object.assign(new Error("EMFILE: too many open files, uv_resident_set_memory"), { code: "EMFILE" });
  };
  console.log("{}");
});
