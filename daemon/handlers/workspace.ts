import type { workspaceOperations } from "../../src/api/operations/workspace.ts";
import { status } from "../../src/session/status.ts";
import { undo } from "../../src/session/undo.ts";
import { BaseSchedule } from "../base-schedule.ts";
import type { Feature } from "../host.ts";

export const workspaceFeature: Feature<typeof workspaceOperations> = (host) => ({
  async status(device, request, call) {
    const found = await status(device, request, call);
    BaseSchedule.of(host).asked(found.path, call);
    return found;
  },
  undo,
});
