import type { updateOperations } from "../../src/api/operations/update.ts";
import type { Feature } from "../host.ts";

export const updateFeature: Feature<typeof updateOperations> = () => ({});
