import type { healthOperations } from "../../src/api/operations/health.ts";
import type { Feature } from "../host.ts";

export const healthFeature: Feature<typeof healthOperations> = () => ({});
