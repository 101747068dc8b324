// Files in an agent's folder that are Waymark's from start to end, such as the rewind command.
import type { SettingsEdit } from "../contract/adapter.ts";
import { BrokenSettings } from "./jsonc.ts";

/** Each such file has this in a comment, which tells it from a file of the user's with the same name. */
export const WRITTEN_BY = "Written by `waymark agents install`, and removed by `waymark agents uninstall`.";

/** Makes the edit that writes `content` or, with null, removes the file. */
export function ownFile(path: string, content: string | null): SettingsEdit {
  return {
    path,
    apply(text) {
      if (text === null || text.includes(WRITTEN_BY)) return content;
      if (content === null) return text;
      throw new BrokenSettings("it is a file that Waymark did not write");
    },
  };
}
