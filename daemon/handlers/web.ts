import type { webOperations } from "../../src/api/operations/web.ts";
import type { Feature } from "../host.ts";

export const webFeature: Feature<typeof webOperations> = () => ({});
