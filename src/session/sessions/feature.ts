import type { Feature } from "../core/feature.ts";
import { PAUSES, SITES } from "./autosave-guard.ts";
import { HOOK_STATES, SYNC_TROUBLES } from "./hook-state.ts";
import { TIES } from "./ties.ts";
import { TURN_STARTS } from "./turn-starts.ts";

export const sessionsFeature: Feature = { tables: [TIES, SITES, PAUSES, HOOK_STATES, SYNC_TROUBLES, TURN_STARTS] };
