import type { reviewOperations } from "../../src/api/operations/review.ts";
import { review } from "../../src/session/review/review.ts";
import { locate } from "../../src/session/sessions/landing.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const reviewHandlers: HandlerGroup<typeof reviewOperations> = () => ({ review, locate });
