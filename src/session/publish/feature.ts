import type { Feature } from "../core/feature.ts";
import { PUBLISH_ATTEMPTS } from "./publish.ts";

export const publishFeature: Feature = { tables: [PUBLISH_ATTEMPTS] };
