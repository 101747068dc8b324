import type { readingOperations } from "../../src/api/operations/reading.ts";
import { blame } from "../../src/session/reading/blame.ts";
import { conversation, exportConversation } from "../../src/session/reading/messages.ts";
import { recording } from "../../src/session/recording/asciicast.ts";
import { expireTakes, record } from "../../src/session/recording/takes.ts";
import type { Feature } from "../host.ts";

const EXPIRE_EVERY_MS = 3_600_000;

export const readingFeature: Feature<typeof readingOperations> = ({ device, log, stopping, onStop }) => {
  const expire = (): Promise<void> => expireTakes(device).catch((error) => log.failure("expiring recordings", error));
  let expiring = expire();
  const timer = setInterval(() => {
    expiring = expire();
  }, EXPIRE_EVERY_MS).unref();
  stopping.addEventListener("abort", () => clearInterval(timer));
  onStop(() => expiring);
  return { conversation, exportConversation, blame, record, recording };
};
