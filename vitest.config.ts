import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** Vitest starts the largest files first. These are short and take minutes, so they would run on alone at the end. */
const SLOWEST = /\/(faults|simulation)\/|random-commands|git-week|four-lines|real-agents|snapshot|servers|example-loop/;

class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => Number(SLOWEST.test(moduleId.slice(import.meta.dirname.length)));
    return (await super.sort(files)).toSorted((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/support/isolate.ts"],
    globalSetup: ["test/support/ceph-run.ts"],
    sequence: { sequencer: SlowestFirst },
    // Timeouts only catch hangs: speed is the benchmark's business.
    testTimeout: 400_000,
    hookTimeout: 180_000,
    // Many tests wait for a daemon, a lease or a screen, so one worker for each core would leave cores idle.
    maxWorkers: availableParallelism() + 1,
    expect: { poll: { timeout: 60_000, interval: 50 } },
  },
});
