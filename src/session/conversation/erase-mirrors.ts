import { removeMirror } from "../../agents/index.ts";
import type { ErasedSession } from "../core/feature.ts";
import { BOOKMARKS } from "./intake.ts";

/** Removes the plain-text mirrors of the conversations that an erased session stored. The agent's database keeps them. */
export async function eraseMirrors({ device, id }: ErasedSession): Promise<void> {
  for (const [transcript] of await device.table(BOOKMARKS, id).entries()) {
    try {
      removeMirror(transcript);
    } catch {
      // A file that cannot be removed must not stop the erasure.
    }
  }
}
