// Reads an edit tool's arguments as a diff. Agents copy each other's tools under other spellings, so this goes by the
// arguments and not by the agent.
import diff from "fast-diff";
import * as z from "zod";

export interface EditLine {
  kind: "context" | "added" | "removed";
  text: string;
}

/** What a tool call asked for in one file. The tools give no line numbers. */
export interface Edit {
  /** As the tool was given it. */
  path: string;
  /** The old path of a file that it moves. */
  from: string | null;
  /** `write` replaces whatever the file held. */
  action: "write" | "edit" | "delete";
  hunks: EditLine[][];
}

const EDIT_TOOLS = /^(write|write_file|create|(multi|notebook)?edit|replace|insert|str_replace(_\w+)?)$/i;
const PATCH = /^\*\*\* Begin Patch\r?\n(.*?)(^\*\*\* End Patch|$(?!\r?\n))/ms;
const PATCH_TOOLS = /^(apply_)?patch$/;
const SHELL_PATCH = /\bapply_patch\s*<</;
const PATHS = ["file_path", "filePath", "notebook_path", "path"];
const CONTENTS = ["content", "file_text"];
const OLD = ["old_string", "oldString", "old_str", "oldText"];
const NEW = ["new_string", "newString", "new_str", "newText", "new_source", "insert_text"];
/** Longer replacements are shown as all old lines and then all new ones, since comparing takes quadratic time. */
const MOST_COMPARED = 4000;

const Fields = z.record(z.string(), z.unknown());
type Fields = z.infer<typeof Fields>;

const textIn = (fields: Fields, names: string[]): string | undefined =>
  names.map((name) => fields[name]).find((value) => typeof value === "string");

export const splitLines = (content: string): string[] =>
  content === "" ? [] : content.replace(/\r?\n$/, "").split(/\r?\n/);

const allOf = (kind: EditLine["kind"], lines: string[]): EditLine[] => lines.map((text) => ({ kind, text }));

/** Compares two texts by lines. The library compares characters, so each distinct line stands in as one. */
function compared(before: string, after: string): EditLine[] {
  const [old, fresh] = [splitLines(before), splitLines(after)];
  if (old.length + fresh.length > MOST_COMPARED) return [...allOf("removed", old), ...allOf("added", fresh)];
  const distinct = [...new Set([...old, ...fresh])];
  const letters = new Map(distinct.map((line, at) => [line, String.fromCharCode(0x100 + at)]));
  const spelled = (lines: string[]): string => lines.map((line) => letters.get(line)).join("");
  return diff(spelled(old), spelled(fresh)).flatMap(([change, run]) =>
    allOf(
      change === diff.EQUAL ? "context" : change === diff.INSERT ? "added" : "removed",
      [...run].map((letter) => distinct[letter.charCodeAt(0) - 0x100] ?? ""),
    ),
  );
}

/** Reads a patch in the `apply_patch` format. */
function patched(patch: string): Edit[] {
  const edits: Edit[] = [];
  for (const line of splitLines(PATCH.exec(patch)?.[1] ?? "")) {
    const [, verb, path] = /^\*\*\* (Add File|Update File|Delete File|Move to): (.+)$/.exec(line) ?? [];
    const edit = edits.at(-1);
    if (path && verb === "Move to" && edit) [edit.from, edit.path] = [edit.path, path];
    else if (path) {
      const action = verb === "Add File" ? "write" : verb === "Delete File" ? "delete" : "edit";
      edits.push({ path, from: null, action, hunks: [[]] });
    } else if (line.startsWith("@@")) edit?.hunks.push([]);
    else if (!line.startsWith("***")) {
      const kind = line[0] === "+" ? "added" : line[0] === "-" ? "removed" : "context";
      edit?.hunks.at(-1)?.push({ kind, text: line.slice(1) });
    }
  }
  return edits.map((edit) => ({ ...edit, hunks: edit.hunks.filter((hunk) => hunk.length > 0) }));
}

/** Returns the changes that a tool call asked for, whether or not it succeeded. Most tools ask for none. */
export function editsOf(tool: string, input: unknown): Edit[] {
  const fields = Fields.safeParse(input).data ?? { input };
  if (PATCH_TOOLS.test(tool)) return patched(textIn(fields, ["input", "patch", "patchText"]) ?? "");
  const command = [fields.command, fields.cmd].flat().filter((word) => typeof word === "string");
  if (command[0] === "apply_patch" || command.some((word) => SHELL_PATCH.test(word)))
    return patched(command.join("\n"));
  const path = EDIT_TOOLS.test(tool) && textIn(fields, PATHS);
  if (!path) return [];
  const content = textIn(fields, CONTENTS);
  if (content !== undefined)
    return [{ path, from: null, action: "write", hunks: content ? [allOf("added", splitLines(content))] : [] }];
  const hunks = [fields, ...(z.array(Fields).safeParse(fields.edits).data ?? [])]
    .map((one) => compared(textIn(one, OLD) ?? "", textIn(one, NEW) ?? ""))
    .filter((hunk) => hunk.length > 0);
  return hunks.length > 0 ? [{ path, from: null, action: "edit", hunks }] : [];
}
