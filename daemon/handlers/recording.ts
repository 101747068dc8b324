import type { recordingOperations } from "../../src/api/operations/recording.ts";
import { HOUR } from "../../src/runtime/durations.ts";
import { recording } from "../../src/session/recording/asciicast.ts";
import { expireSpools, record } from "../../src/session/recording/spools.ts";
import type { HandlerGroup } from "./handler-group.ts";
import { repeat } from "./repeat.ts";

export const recordingHandlers: HandlerGroup<typeof recordingOperations> = (services) => {
  repeat(services, "expiring recordings", HOUR, () =>
    services.device.collectionLock.shared(() => expireSpools(services.device)),
  );
  return { record, recording };
};
