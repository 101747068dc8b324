import type { Feature } from "../core/feature.ts";
import { DROPPED_POSITIONS, tellOfDrop } from "./dropped-position.ts";

export const checkpointsFeature: Feature = {
  tables: [DROPPED_POSITIONS],
  async onEnter(_device, _root, workspace) {
    if (workspace) await tellOfDrop(workspace);
    return workspace;
  },
};
