import type { Feature } from "../core/feature.ts";
import { EMPTIED_SPACES } from "./local-space.ts";

export const membersFeature: Feature = { tables: [EMPTIED_SPACES] };
