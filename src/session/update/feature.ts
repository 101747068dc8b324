import type { Feature } from "../core/feature.ts";
import { UPDATE_DECISIONS, UPDATE_STOPS } from "./state.ts";

export const updateFeature: Feature = { tables: [UPDATE_STOPS, UPDATE_DECISIONS] };
