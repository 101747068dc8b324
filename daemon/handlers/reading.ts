import type { readingOperations } from "../../src/api/operations/reading.ts";
import { blame } from "../../src/session/reading/blame.ts";
import { conversation, exportConversation } from "../../src/session/reading/messages.ts";
import { recording } from "../../src/session/recording/asciicast.ts";
import { record } from "../../src/session/recording/takes.ts";
import type { Feature } from "../host.ts";

export const readingFeature: Feature<typeof readingOperations> = () => ({
  conversation,
  exportConversation,
  blame,
  record,
  recording,
});
