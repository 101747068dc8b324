import type { readingOperations } from "../../src/api/operations/reading.ts";
import { audit } from "../../src/session/reading/audit.ts";
import { blameThroughCommits } from "../../src/session/reading/blame-commits.ts";
import { compare } from "../../src/session/reading/compare.ts";
import { conversations } from "../../src/session/reading/conversations.ts";
import { diff } from "../../src/session/reading/diff.ts";
import { extract } from "../../src/session/reading/extract.ts";
import { file } from "../../src/session/reading/file.ts";
import { log } from "../../src/session/reading/log.ts";
import { exportConversation } from "../../src/session/reading/messages.ts";
import { conversationOnward } from "../../src/session/reading/onward.ts";
import { show } from "../../src/session/reading/show.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const readingHandlers: HandlerGroup<typeof readingOperations> = () => ({
  log,
  show,
  diff,
  file,
  conversation: conversationOnward,
  conversations,
  exportConversation,
  blame: blameThroughCommits,
  audit,
  compare,
  extract,
});
