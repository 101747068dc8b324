import type { proposalOperations } from "../../src/api/operations/proposals.ts";
import { compare } from "../../src/session/proposals/compare.ts";
import { acceptProposal, declineProposal } from "../../src/session/proposals/decide.ts";
import { extract } from "../../src/session/proposals/extract.ts";
import { proposals, propose } from "../../src/session/proposals/propose.ts";
import type { Feature } from "../host.ts";

export const proposalFeature: Feature<typeof proposalOperations> = () => ({
  propose,
  proposals,
  acceptProposal,
  declineProposal,
  compare,
  extract,
});
