import type { checkpointsOperations } from "../../src/api/operations/checkpoints.ts";
import { drop, dropPreview, undrop } from "../../src/session/checkpoints/drop.ts";
import { edit } from "../../src/session/checkpoints/edit.ts";
import { fork } from "../../src/session/checkpoints/fork.ts";
import { merge } from "../../src/session/checkpoints/merge.ts";
import { open } from "../../src/session/checkpoints/open.ts";
import { restore } from "../../src/session/checkpoints/restore.ts";
import { save } from "../../src/session/checkpoints/save.ts";
import { status } from "../../src/session/checkpoints/status.ts";
import { undo } from "../../src/session/checkpoints/undo.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const checkpointsHandlers: HandlerGroup<typeof checkpointsOperations> = ({ updaters, baseSchedule }) => ({
  save,
  restore,
  undo,
  async status(device, request, call) {
    const found = await status(device, request, call, updaters);
    baseSchedule.asked(found.path);
    return found;
  },
  edit,
  merge,
  dropPreview,
  drop,
  undrop,
  fork,
  open,
});
