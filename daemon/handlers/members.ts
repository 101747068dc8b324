import type { membersOperations } from "../../src/api/operations/members.ts";
import { devices } from "../../src/session/members/devices.ts";
import { init } from "../../src/session/members/init.ts";
import { invite, invites } from "../../src/session/members/invites.ts";
import { join, recover } from "../../src/session/members/join.ts";
import { revoke } from "../../src/session/members/revoke.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const membersHandlers: HandlerGroup<typeof membersOperations> = () => ({
  init,
  invite,
  invites,
  join,
  recover,
  devices,
  revoke,
});
