import type { syncingOperations } from "../../src/api/operations/syncing.ts";
import { spaces, sync } from "../../src/session/syncing/sync.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const syncingHandlers: HandlerGroup<typeof syncingOperations> = () => ({
  sync: (device, _, call) => sync(device, call),
  spaces,
});
