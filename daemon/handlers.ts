import type { operations } from "../src/api/operations.ts";
import { checkpointFeature } from "./handlers/checkpoints.ts";
import { conversationFeature } from "./handlers/conversation.ts";
import { healthFeature } from "./handlers/health.ts";
import { historyFeature } from "./handlers/history.ts";
import { lineFeature } from "./handlers/lines.ts";
import { proposalFeature } from "./handlers/proposals.ts";
import { readingFeature } from "./handlers/reading.ts";
import { runFeature } from "./handlers/runs.ts";
import { sessionFeature } from "./handlers/sessions.ts";
import { spaceFeature } from "./handlers/spaces.ts";
import { updateFeature } from "./handlers/update.ts";
import { upkeepFeature } from "./handlers/upkeep.ts";
import { webFeature } from "./handlers/web.ts";
import { workspaceFeature } from "./handlers/workspace.ts";
import type { Feature } from "./host.ts";

export const allFeatures: Feature<Omit<typeof operations, "ping" | "shutdown">> = (host) => ({
  ...checkpointFeature(host),
  ...workspaceFeature(host),
  ...historyFeature(host),
  ...sessionFeature(host),
  ...spaceFeature(host),
  ...updateFeature(host),
  ...lineFeature(host),
  ...conversationFeature(host),
  ...readingFeature(host),
  ...proposalFeature(host),
  ...runFeature(host),
  ...webFeature(host),
  ...upkeepFeature(host),
  ...healthFeature(host),
});
