import type { Feature } from "../core/feature.ts";
import { BASE_CHECKS } from "./behind-base.ts";

export const repositoryFeature: Feature = { tables: [BASE_CHECKS] };
