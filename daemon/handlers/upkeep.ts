import type { upkeepOperations } from "../../src/api/operations/upkeep.ts";
import type { Feature } from "../host.ts";

export const upkeepFeature: Feature<typeof upkeepOperations> = () => ({});
