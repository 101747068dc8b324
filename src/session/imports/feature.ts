import type { Feature } from "../core/feature.ts";
import { ERASED_CONVERSATIONS, rememberErased } from "./kept.ts";

export const importsFeature: Feature = { tables: [ERASED_CONVERSATIONS], onErase: rememberErased };
