import { StoredParcels } from "../../sync/stored-parcels.ts";
import type { Feature } from "../core/feature.ts";
import { COLLECTED_SIZES } from "./overgrown.ts";
import { markUntidy, UNTIDY } from "./unwanted.ts";

/** When a session is erased, marks its trees so that the next `tidy` frees their objects. */
export const upkeepFeature: Feature = {
  tables: [UNTIDY, COLLECTED_SIZES],
  onStoreLeft: ({ device, space, header, objects }) => [markUntidy(device, space.id, header, [objects.emptyTree])],
  async onErase({ device, session }) {
    if (!session) return [];
    const uploads = new StoredParcels(session.timeline, new Set()).wanted(() => false);
    const trees = uploads.flatMap((upload) => (upload.kind === "trees" ? upload.roots : []));
    return [markUntidy(device, session.space.id, session.header, [session.objects.emptyTree, ...trees])];
  },
};
