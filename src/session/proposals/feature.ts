import type { Feature } from "../core/feature.ts";
import { PROPOSALS } from "./proposal.ts";

export const proposalsFeature: Feature = { tables: [PROPOSALS] };
