import type { lineOperations } from "../../src/api/operations/lines.ts";
import type { Feature } from "../host.ts";

export const lineFeature: Feature<typeof lineOperations> = () => ({});
