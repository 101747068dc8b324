import type { sessionsOperations } from "../../src/api/operations/sessions.ts";
import { link } from "../../src/session/sessions/link.ts";
import { newSession } from "../../src/session/sessions/new.ts";
import { close, sessions } from "../../src/session/sessions/sessions.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const sessionsHandlers: HandlerGroup<typeof sessionsOperations> = () => ({
  new: newSession,
  sessions,
  close,
  link,
});
