import type { Feature } from "../core/feature.ts";
import { LOCAL_STEPS } from "./history.ts";

export const runsFeature: Feature = { tables: [LOCAL_STEPS] };
