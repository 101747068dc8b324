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

/** What `npm test` runs: the units, and each main path once. It needs only Node and git. `npm run test:long` runs the rest. */
const QUICK = [
  "{crypto,fixtures,imports,lines,reading,release,search,unit}/*",
  "agents/{copy,find,hooks,read,rebuild,redact,registry}",
  "conversation/{go-back,save,stored}",
  "e2e/{bad-input,demo,every-answer,files,help,relay,timeline}",
  "following/branches",
  "manual/*",
  "mcp/server",
  "sdk/{client,error-codes}",
  "setup/{edit-settings,setup}",
  "store/{claims,folder,git-address}",
  "trust/{file-parsers,membership,parsers,removal}",
  "turns/autosaves",
  "update/{conflicts,regions,update}",
  "upkeep/{collect,erase}",
  "web/{layout,patch}",
].map((name) => `test/${name}.test.ts`);

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: "quick", include: QUICK } },
      {
        extends: true,
        test: { name: "long", include: ["test/**/*.test.ts"], exclude: [...QUICK, "**/node_modules/**"] },
      },
    ],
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
