import type { Edit, Message } from "../../api/operations/reading.ts";
import type { Lines } from "../terminal/terminal.ts";
import { ago, bold, cyan, dim, green, red } from "../terminal/text.ts";

const WIDEST = 100;
const RESULT_LINES = 3;
const IN_DIFF = /^(old|new)|path$|^(content|file_text|edits|input|patch(Text)?)$/i;

const indented = (text: string, by = "  "): string[] => text.split("\n").map((line) => (by + line).trimEnd());

export function firstLine(text: string, widest = WIDEST): string {
  const [line = "", more] = text.trim().split("\n", 2);
  return line.length > widest || more !== undefined ? `${line.slice(0, widest)}…` : line;
}

/** Returns the argument that best describes a tool call, such as its command or its path. */
function gist(input: unknown): string {
  if (typeof input !== "object" || input === null) return input === null ? "" : String(input);
  const fields = new Map(Object.entries(input));
  const telling = ["command", "cmd", "file_path", "path", "pattern", "description"].map((name) => fields.get(name));
  return telling.find((value) => typeof value === "string") ?? JSON.stringify(input);
}

function editLines({ path, from, action, hunks }: Edit): Lines {
  const drawn = ({ kind, text }: Edit["hunks"][number][number]): string =>
    kind === "added" ? green(`    +${text}`) : kind === "removed" ? red(`    -${text}`) : `     ${text}`;
  return [
    `    ${bold(from === null ? path : `${from} → ${path}`)}${action === "delete" ? " (deleted)" : ""}`,
    hunks.map((hunk, at) => [at > 0 && dim("    ⋯"), hunk.map(drawn)]),
  ];
}

/** Returns the arguments of an edit tool that its diff does not show, or null if there are none. */
function beyondEdits(input: unknown): object | null {
  const others = Object.entries(typeof input === "object" ? (input ?? {}) : {}).filter(([name]) => !IN_DIFF.test(name));
  return others.length > 0 ? Object.fromEntries(others) : null;
}

function toolLines({ name, input, result, subagent, edits }: Message["tools"][number], full: boolean): Lines {
  const output = result?.text.trimEnd() ? result.text.trimEnd().split("\n") : [];
  const shown = full ? output : output.slice(0, RESULT_LINES).map((line) => firstLine(line));
  const given = edits ? beyondEdits(input) : input;
  const outcome = result === null ? dim(" (no result)") : result.failed ? red(" (failed)") : "";
  return [
    `  ${cyan(`→ ${name}`)} ${full ? "" : firstLine(edits?.map(({ path }) => path).join(", ") ?? gist(input))}${outcome}`.trimEnd(),
    full && edits?.map(editLines),
    full && given !== null && indented(typeof given === "string" ? given : JSON.stringify(given, null, 2), "    "),
    shown.map((line) => dim(`    │ ${line}`)),
    output.length > shown.length && dim(`    │ … ${output.length - shown.length} more; --full shows all`),
    subagent !== null && dim(`    its messages: --subagent ${subagent}`),
  ];
}

export function messageLines({ index, id, role, time, text, thinking, tools }: Message, full: boolean): Lines {
  return [
    `${(role === "user" ? green : bold)(role)}  ${dim([`#${index}`, id, time && ago(time)].filter(Boolean).join("  "))}`,
    thinking !== "" && indented(thinking, "  ┆ ").map(dim),
    text !== "" && indented(text),
    tools.map((tool) => toolLines(tool, full)),
  ];
}
