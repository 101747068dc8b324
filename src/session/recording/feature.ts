import type { Feature } from "../core/feature.ts";
import { removeSpoolsOf, SPOOLS } from "./spools.ts";

export const recordingFeature: Feature = {
  tables: [SPOOLS],
  async onErase({ device, id }) {
    await removeSpoolsOf(device, id);
    return [];
  },
};
