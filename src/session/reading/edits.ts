import { resolve } from "node:path";
import { type Edit, editsOf, type ToolCall, within } from "../../agents/index.ts";
import type { Transcript } from "./transcript.ts";

/** Returns what a tool call asked to change, with paths from the project's root. A path outside it stays absolute. */
export function editsIn({ origin: { root, directory } }: Transcript, { name, input }: ToolCall): Edit[] {
  const inProject = (given: string): string => {
    const path = resolve("/", root, directory, given);
    return within(resolve("/", root), path) ?? path;
  };
  return editsOf(name, input).map((edit) => ({
    ...edit,
    path: inProject(edit.path),
    from: edit.from && inProject(edit.from),
  }));
}
