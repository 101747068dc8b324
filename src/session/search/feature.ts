import type { SearchIndex } from "../../search/search-index.ts";
import type { Feature } from "../core/feature.ts";

export const searchFeature = (index: SearchIndex): Feature => ({
  tables: [],
  async onErase({ id, session }) {
    if (!session?.isProvisional) await index.forget(id);
    return [];
  },
});
