import type { runOperations } from "../../src/api/operations/runs.ts";
import { listRuns } from "../../src/session/runs/list.ts";
import { discardRun, readRun, resumeRun } from "../../src/session/runs/resume.ts";
import { saveRun } from "../../src/session/runs/save.ts";
import { sweepRuns } from "../../src/session/runs/sweep.ts";
import type { Feature } from "../host.ts";

const SWEEP_EVERY_MS = 60_000;

export const runFeature: Feature<typeof runOperations> = ({ device, log, onStop }) => {
  const sweep = (): Promise<void> =>
    device.gate.shared(() => sweepRuns(device)).catch((error: unknown) => log.failure("sweep-runs", error));
  let sweeping = sweep();
  const timer = setInterval(() => {
    sweeping = sweeping.then(sweep);
  }, SWEEP_EVERY_MS);
  onStop(() => {
    clearInterval(timer);
    return sweeping;
  });
  return { runs: listRuns, runSave: saveRun, runRead: readRun, runResume: resumeRun, runDiscard: discardRun };
};
