import type { recordingOperations } from "../../src/api/operations/recording.ts";
import { HOUR } from "../../src/runtime/durations.ts";
import { recording } from "../../src/session/recording/asciicast.ts";
import { expireSpools, record } from "../../src/session/recording/spools.ts";
import type { HandlerGroup } from "./host.ts";
import { repeat } from "./repeat.ts";

export const recordingHandlers: HandlerGroup<typeof recordingOperations> = (host) => {
  repeat(host, "expiring recordings", HOUR, () => expireSpools(host.device));
  return { record, recording };
};
