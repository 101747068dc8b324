import type { Feature } from "../core/feature.ts";
import { SETUP } from "./record.ts";

export const setupFeature: Feature = { tables: [SETUP] };
