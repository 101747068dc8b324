// Preloaded into a daemon. SIGUSR2 starts a count of its work, and the next SIGUSR2 appends that count, as a line of
// JSON, to the file WAYMARK_TEST_WORK: bytes allocated, bytes read and written, and processes started.
const { subscribe } = require("node:diagnostics_channel");
const { appendFileSync, readFileSync } = require("node:fs");
const { Session } = require("node:inspector");

const inspector = new Session();
let processes = 0;
let begun = null;
subscribe("child_process", () => processes++);

const bytesMoved = () =>
  [...readFileSync("/proc/self/io", "utf8").matchAll(/^[rw]char: (\d+)/gm)].reduce((sum, [, n]) => sum + Number(n), 0);
const allocatedIn = ({ selfSize, children }) => children.reduce((sum, child) => sum + allocatedIn(child), selfSize);
const report = (value) => appendFileSync(process.env.WAYMARK_TEST_WORK, `${JSON.stringify(value)}\n`);

process.on("SIGUSR2", () => {
  if (begun === null) {
    inspector.connect();
    const all = {
      samplingInterval: 512,
      includeObjectsCollectedByMajorGC: true,
      includeObjectsCollectedByMinorGC: true,
    };
    inspector.post("HeapProfiler.startSampling", all);
    begun = { processes, moved: bytesMoved() };
    return report("begun");
  }
  const counts = { processes: processes - begun.processes, moved: bytesMoved() - begun.moved };
  begun = null;
  inspector.post("HeapProfiler.stopSampling", (_, { profile }) => {
    inspector.disconnect();
    report({ ...counts, allocated: allocatedIn(profile.head) });
  });
});
