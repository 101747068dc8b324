import type { updateOperations } from "../../src/api/operations/update.ts";
import { base, checkBase } from "../../src/session/update/base.ts";
import { updatePreview } from "../../src/session/update/preview.ts";
import { anchorCandidates, setAnchor } from "../../src/session/update/repair.ts";
import { resolve } from "../../src/session/update/resolve.ts";
import { cancelUpdate, update } from "../../src/session/update/update.ts";
import { updateState } from "../../src/session/update/view.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const updateHandlers: HandlerGroup<typeof updateOperations> = ({ updaters, stopping, onStop }) => {
  stopping.addEventListener("abort", () => updaters.interrupt());
  onStop(() => updaters.release());
  return {
    update: (device, request, call) => update(device, request, call, updaters),
    updatePreview: (device, request) => updatePreview(device, request, updaters),
    cancelUpdate: (device, request) => cancelUpdate(device, request, updaters),
    updateState: (device, request) => updateState(device, request, updaters),
    resolve: (device, request) => resolve(device, request, updaters),
    checkBase,
    base,
    anchorCandidates,
    setAnchor: (device, request, call) => setAnchor(device, request, call, updaters),
  };
};
