import type { updateOperations } from "../../src/api/operations/update.ts";
import { checkBaseNow } from "../../src/session/behind-base.ts";
import { anchorCandidates, setAnchor } from "../../src/session/update/repair.ts";
import { resolve } from "../../src/session/update/resolve.ts";
import { Runs } from "../../src/session/update/runs.ts";
import { cancelUpdate, update } from "../../src/session/update/update.ts";
import { updateState } from "../../src/session/update/view.ts";
import { BaseSchedule } from "../base-schedule.ts";
import type { Feature } from "../host.ts";

export const updateFeature: Feature<typeof updateOperations> = (host) => {
  const runs = Runs.on(host.device);
  host.stopping.addEventListener("abort", () => runs.interrupt());
  host.onStop(() => runs.release());
  BaseSchedule.of(host);
  return {
    update,
    cancelUpdate,
    updateState,
    resolve,
    checkBase: (device, { cwd }, call) => device.workspaces.use(cwd, call, checkBaseNow),
    anchorCandidates,
    setAnchor,
  };
};
