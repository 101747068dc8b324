import type { sessionOperations } from "../../src/api/operations/sessions.ts";
import { newSession } from "../../src/session/new.ts";
import { open } from "../../src/session/open.ts";
import { close, sessions } from "../../src/session/sessions.ts";
import type { Feature } from "../host.ts";

export const sessionFeature: Feature<typeof sessionOperations> = () => ({ new: newSession, sessions, open, close });
