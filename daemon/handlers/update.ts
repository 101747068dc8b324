import type { updateOperations } from "../../src/api/operations/update.ts";
import { checkBaseNow } from "../../src/session/behind-base.ts";
import { anchorCandidates, setAnchor } from "../../src/session/update/repair.ts";
import { resolve } from "../../src/session/update/resolve.ts";
import { cancelUpdate, update } from "../../src/session/update/update.ts";
import { Updaters } from "../../src/session/update/updater.ts";
import { updateState } from "../../src/session/update/view.ts";
import { BaseSchedule } from "../base-schedule.ts";
import type { Feature } from "../host.ts";

export const updateFeature: Feature<typeof updateOperations> = (host) => {
  const updaters = Updaters.on(host.device);
  host.stopping.addEventListener("abort", () => updaters.interrupt());
  host.onStop(() => updaters.release());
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
