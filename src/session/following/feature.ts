import type { Feature } from "../core/feature.ts";
import { follow } from "./follow.ts";
import { PARKED } from "./parked.ts";

export const followingFeature: Feature = { tables: [PARKED], onEnter: follow };
