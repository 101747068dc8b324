import type { continueOperations } from "../../src/api/operations/continue.ts";
import { continueChoices, continueWork } from "../../src/session/continue/continue.ts";
import { recentWork } from "../../src/session/continue/recent-work.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const continueHandlers: HandlerGroup<typeof continueOperations> = () => ({
  continue: continueWork,
  continueChoices,
  recentWork,
});
