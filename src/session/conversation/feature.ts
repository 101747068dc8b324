import type { Feature } from "../core/feature.ts";
import { SWITCHES } from "./current.ts";
import { WAITING_NOTES } from "./handoff-note.ts";
import { BOOKMARKS } from "./intake.ts";

export const conversationFeature: Feature = { tables: [BOOKMARKS, SWITCHES, WAITING_NOTES] };
