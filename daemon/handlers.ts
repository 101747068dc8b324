import type { operations } from "../src/api/operations.ts";
import { agentHandlers } from "./handlers/agent.ts";
import { checkpointsHandlers } from "./handlers/checkpoints.ts";
import { continueHandlers } from "./handlers/continue.ts";
import type { HandlerGroup } from "./handlers/handler-group.ts";
import { healthHandlers } from "./handlers/health.ts";
import { importsHandlers } from "./handlers/imports.ts";
import { membersHandlers } from "./handlers/members.ts";
import { projectCommandsHandlers } from "./handlers/project-commands.ts";
import { proposalsHandlers } from "./handlers/proposals.ts";
import { publishHandlers } from "./handlers/publish.ts";
import { readingHandlers } from "./handlers/reading.ts";
import { recordingHandlers } from "./handlers/recording.ts";
import { runsHandlers } from "./handlers/runs.ts";
import { searchHandlers } from "./handlers/search.ts";
import { sessionsHandlers } from "./handlers/sessions.ts";
import { setupHandlers } from "./handlers/setup.ts";
import { syncingHandlers } from "./handlers/syncing.ts";
import { uiHandlers } from "./handlers/ui.ts";
import { updateHandlers } from "./handlers/update.ts";
import { upkeepHandlers } from "./handlers/upkeep.ts";

/** The handler of every operation but `ping` and `shutdown`, which the daemon answers itself. */
export const allHandlers: HandlerGroup<Omit<typeof operations, "ping" | "shutdown">> = (host) => ({
  ...checkpointsHandlers(host),
  ...readingHandlers(host),
  ...searchHandlers(host),
  ...sessionsHandlers(host),
  ...syncingHandlers(host),
  ...membersHandlers(host),
  ...updateHandlers(host),
  ...publishHandlers(host),
  ...projectCommandsHandlers(host),
  ...agentHandlers(host),
  ...importsHandlers(host),
  ...recordingHandlers(host),
  ...proposalsHandlers(host),
  ...runsHandlers(host),
  ...upkeepHandlers(host),
  ...setupHandlers(host),
  ...continueHandlers(host),
  ...healthHandlers(host),
  ...uiHandlers(host),
});
