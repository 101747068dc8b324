import type { proposalOperations } from "../../src/api/operations/proposals.ts";
import type { Feature } from "../host.ts";

export const proposalFeature: Feature<typeof proposalOperations> = () => ({});
