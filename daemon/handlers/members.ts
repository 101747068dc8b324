import type { membersOperations } from "../../src/api/operations/members.ts";
import { unattended } from "../../src/runtime/call.ts";
import { MINUTE } from "../../src/runtime/durations.ts";
import { devices } from "../../src/session/members/devices.ts";
import { init } from "../../src/session/members/init.ts";
import { invite, invites } from "../../src/session/members/invites.ts";
import { join, recover } from "../../src/session/members/join.ts";
import { emptyLocalSpaces } from "../../src/session/members/local-space.ts";
import { revoke } from "../../src/session/members/revoke.ts";
import type { HandlerGroup } from "./handler-group.ts";
import { repeat } from "./repeat.ts";

export const membersHandlers: HandlerGroup<typeof membersOperations> = (services) => {
  // The first run comes before any request, and mends a home that has two personal spaces.
  repeat(services, "moving sessions", MINUTE, async () => void (await emptyLocalSpaces(services.device, unattended)));
  return { init, invite, invites, join, recover, devices, revoke };
};
