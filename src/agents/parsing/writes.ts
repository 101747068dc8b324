// Works out which lines an edit tool wrote, from its arguments. Agents copy each other's tools, so every adapter
// recognises all of these.
import * as z from "zod";
import type { Write } from "../contract/conversation.ts";
import { splitLines as split } from "./edits.ts";

const text = z.string().optional();
const Replacement = z.object({ old_string: text, new_string: text, oldText: text, newText: text });
const FileEdit = Replacement.extend({
  file_path: text,
  path: text,
  content: text,
  edits: z.array(Replacement).optional(),
});
const EDIT_TOOLS = new Set(["write", "write_file", "edit", "multiedit", "replace"]);

/** Returns the lines that a replacement adds. Lines that it only repeats, to locate the change, are left out. */
function added(edit: z.infer<typeof Replacement>): string[] {
  const old = new Map<string, number>();
  for (const line of split(edit.old_string ?? edit.oldText ?? "")) old.set(line, (old.get(line) ?? 0) + 1);
  return split(edit.new_string ?? edit.newText ?? "").filter((line) => {
    const left = old.get(line) ?? 0;
    old.set(line, left - 1);
    return left <= 0;
  });
}

/** Returns the lines that a patch in the `apply_patch` format adds. */
function patched(patch: string): Write[] {
  const writes: Write[] = [];
  for (const line of split(patch)) {
    const [, verb, path] = /^\*\*\* (Add File|Update File|Move to): (.+)$/.exec(line) ?? [];
    if (verb === "Move to") writes.pop();
    if (path) writes.push({ path, lines: [] });
    else if (line.startsWith("+")) writes.at(-1)?.lines.push(line.slice(1));
  }
  return writes;
}

/** Returns what a tool call wrote, with each path as the tool was given it. */
export function writesOf(tool: string, input: unknown): Write[] {
  if (tool === "apply_patch") return patched(z.string().safeParse(input).data ?? "");
  const edit = EDIT_TOOLS.has(tool.toLowerCase()) ? FileEdit.safeParse(input).data : undefined;
  const path = edit?.file_path ?? edit?.path;
  if (!edit || !path) return [];
  return [
    { path, lines: edit.content === undefined ? [edit, ...(edit.edits ?? [])].flatMap(added) : split(edit.content) },
  ];
}
