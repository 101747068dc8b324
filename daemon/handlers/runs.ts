import type { runsOperations } from "../../src/api/operations/runs.ts";
import { MINUTE } from "../../src/runtime/durations.ts";
import { RunLocks } from "../../src/session/runs/history.ts";
import { runs } from "../../src/session/runs/list.ts";
import { runDiscard, runRead, runResume } from "../../src/session/runs/resume.ts";
import { runSave } from "../../src/session/runs/save.ts";
import { sweepRuns } from "../../src/session/runs/sweep.ts";
import type { HandlerGroup } from "./handler-group.ts";
import { repeat } from "./repeat.ts";

export const runsHandlers: HandlerGroup<typeof runsOperations> = (services) => {
  const locks = new RunLocks();
  repeat(services, "sweep-runs", MINUTE, () =>
    services.device.collectionLock.shared(() => sweepRuns(services.device, locks)),
  );
  return {
    runs: (device, request, call) => runs(device, request, call, locks),
    runSave: (device, request, call) => runSave(device, request, call, locks),
    runRead: (device, request, call) => runRead(device, request, call, locks),
    runResume: (device, request, call) => runResume(device, request, call, locks),
    runDiscard: (device, request, call) => runDiscard(device, request, call, locks),
  };
};
