import type { ConflictFile, UpdateSummary } from "../../api/operations/update.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, columns, cyan, dim, green, inert, plural, shellWord, yellow } from "../terminal/text.ts";

const inWords = (kind: string): string => (kind === "review" ? "merged, to review" : kind.replaceAll("-", " "));

/** Describes where an update has stopped, and the next step. */
export function conflictLines({ stoppedAt, conflicts, done, pending }: UpdateSummary): Lines {
  if (!stoppedAt) return ["No update awaits a decision"];
  const where = stoppedAt.checkpoint
    ? `${yellow(short(stoppedAt.checkpoint))} ${stoppedAt.title}`
    : "your unsaved changes";
  const path = shellWord(conflicts[0]?.path ?? "");
  return [
    `The update stopped at ${where} (${done} of ${plural(done + pending, "checkpoint")} done)`,
    conflicts.length === 0
      ? "Every file is decided; `waymark update --continue` goes on."
      : [
          columns(
            conflicts
              .toSorted((a, b) => a.kind.localeCompare(b.kind))
              .map(({ kind, path }) => [`  ${inWords(kind)}`, path]),
          ),
          dim(`  \`waymark resolve ${path}\` shows the choices; add --take merged, yours or theirs to decide`),
          dim("  then `waymark update --continue`, or `waymark update --cancel` to stop"),
        ],
  ];
}

const MOST_LINES = 40;

function block(label: string, text: string, paint: (text: string) => string): Lines {
  const lines = text === "" ? [dim("(nothing)")] : inert(text, { multiline: true }).replace(/\n$/, "").split("\n");
  return [
    lines.slice(0, MOST_LINES).map((line, at) => `  ${dim((at === 0 ? label : "").padEnd(9))} ${paint(line)}`),
    lines.length > MOST_LINES && dim(`            … and ${lines.length - MOST_LINES} more lines`),
  ];
}

/**
 * Describes one conflicted file and the choices for it. The first argument is the inert copy, whose line ends are
 * escaped, so the texts are taken from the second, which is the original.
 */
export function fileLines(file: ConflictFile, { regions, merged }: ConflictFile): Lines {
  const { path, kind, decision, yours, theirs, suggestions } = file;
  const side = (version: ConflictFile["yours"]): string =>
    version ? `${version.path} (${version.type}, ${plural(version.size, "byte")})` : "no such file";
  const command = `waymark resolve ${shellWord(path)}`;
  return [
    `${bold(path)}: ${inWords(kind)}${decision ? `, decided (${decision})` : ""}`,
    regions.length === 0 && [`  yours:  ${side(yours)}`, `  theirs: ${side(theirs)}`],
    kind === "review" && merged !== null && block("merged", merged, String),
    regions.map(({ number, line, suggestion, chosen, ...sides }) => [
      "",
      `Region ${number}, at line ${line}`,
      block("was", sides.base, dim),
      block("theirs", sides.theirs, cyan),
      block("yours", sides.yours, yellow),
      chosen !== null
        ? block("accepted", chosen, green)
        : suggestion && [
            block(suggestion.confident ? "confident" : "perhaps", suggestion.result, green),
            dim(`  ${suggestion.title}: \`${command} --accept ${number}\``),
          ],
    ]),
    suggestions.length > 0 && ["", `Suggestions, for \`${command} --suggestion NAME\`:`],
    columns(suggestions.map(({ name, title }) => [`  ${name}`, title])),
    "",
    dim("Or decide with --take merged, --take yours, --take theirs, --edit or --file FILE."),
  ];
}
