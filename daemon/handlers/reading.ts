import type { readingOperations } from "../../src/api/operations/reading.ts";
import type { Feature } from "../host.ts";

export const readingFeature: Feature<typeof readingOperations> = () => ({});
