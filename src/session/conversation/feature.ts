import type { Feature } from "../core/feature.ts";
import { SWITCHES } from "./current.ts";
import { eraseMirrors } from "./erase-mirrors.ts";
import { WAITING_NOTES } from "./handoff-note.ts";
import { BOOKMARKS } from "./intake.ts";
import { MEMORY_VERSIONS } from "./memory.ts";
import { eraseRebuiltTranscripts, REBUILT } from "./rebuilt.ts";
import { TRANSCRIPTS } from "./transcripts.ts";
import { UNSAVED } from "./unsaved.ts";

export const conversationFeature: Feature = {
  tables: [BOOKMARKS, MEMORY_VERSIONS, REBUILT, SWITCHES, TRANSCRIPTS, UNSAVED, WAITING_NOTES],
  async onErase(erased) {
    const changes = await eraseRebuiltTranscripts(erased);
    await eraseMirrors(erased);
    return changes;
  },
};
