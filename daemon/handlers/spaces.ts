import type { spaceOperations } from "../../src/api/operations/spaces.ts";
import { init } from "../../src/session/init.ts";
import { devices, invite, join, recover, revoke } from "../../src/session/members.ts";
import { spaces, sync } from "../../src/session/sync.ts";
import type { Feature } from "../host.ts";

export const spaceFeature: Feature<typeof spaceOperations> = () => ({
  sync: (device, _, call) => sync(device, call),
  spaces,
  init,
  invite,
  join,
  recover,
  devices,
  revoke,
});
