import type { proposalsOperations } from "../../src/api/operations/proposals.ts";
import { acceptProposal, declineProposal } from "../../src/session/proposals/decide.ts";
import { proposals, propose } from "../../src/session/proposals/propose.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const proposalsHandlers: HandlerGroup<typeof proposalsOperations> = () => ({
  propose,
  proposals,
  acceptProposal,
  declineProposal,
});
