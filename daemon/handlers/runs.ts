import type { runOperations } from "../../src/api/operations/runs.ts";
import type { Feature } from "../host.ts";

export const runFeature: Feature<typeof runOperations> = () => ({});
