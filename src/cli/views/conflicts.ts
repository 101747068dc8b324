import type { ConflictFile, UpdateSummary } from "../../api/operations/update.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, columns, cyan, dim, green, inert, plural, red, shellWord, yellow } from "../terminal/text.ts";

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
          dim(`  \`waymark resolve ${path}\` shows the choices`),
          dim(
            "  add --prefer yours or theirs to settle only the conflicting regions, --take merged to accept the merge,",
          ),
          dim("  or --take yours or theirs for one side's whole file, without the other's changes"),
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

const MOST_CHANGES = 10;

/** Says what the decision to take a whole file has discarded. The arguments are as for `fileLines`. */
export function takenLines({ path, decision, discards, byLine, kind }: ConflictFile, original: ConflictFile): Lines {
  if ((decision !== "yours" && decision !== "theirs") || !discards || !original.discards) return [];
  const { changes } = original.discards[decision];
  const instead = kind === "review" ? "--take merged" : `--prefer ${decision}`;
  return [
    yellow(`Taking ${decision} for all of ${path} discards ${discards[decision].summary}.`),
    changes
      .slice(0, MOST_CHANGES)
      .map(({ line, removed, added }) => [
        dim(`  at line ${line}`),
        removed !== "" && block("removed", removed, red),
        added !== "" && block("added", added, green),
      ]),
    changes.length > MOST_CHANGES && dim("  … and more"),
    byLine &&
      changes.length > 0 &&
      `To keep what does not conflict, run \`waymark resolve ${shellWord(path)} ${instead}\` instead.`,
  ];
}

/**
 * Describes one conflicted file and the choices for it. The first argument is the inert copy, whose line ends are
 * escaped, so the texts are taken from the second, which is the original.
 */
export function fileLines(file: ConflictFile, { regions, merged }: ConflictFile): Lines {
  const { path, kind, decision, yours, theirs, suggestions, byLine, discards } = file;
  const side = (version: ConflictFile["yours"]): string =>
    version ? `${version.path} (${version.type}, ${plural(version.size, "byte")})` : "no such file";
  const command = `waymark resolve ${shellWord(path)}`;
  return [
    `${bold(path)}: ${kind === "binary" && byLine ? "UTF-16 text, both edited" : inWords(kind)}${decision ? `, decided (${decision})` : ""}`,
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
    byLine
      ? regions.length > 0
        ? "--prefer yours or --prefer theirs settles only the regions, and keeps both sides' other changes."
        : "No lines conflict: --take merged keeps both sides' changes."
      : "This file has no regions, so it can only be decided whole.",
    discards && [
      `--take yours takes the whole file, and discards ${discards.yours.summary}.`,
      `--take theirs takes the whole file, and discards ${discards.theirs.summary}.`,
    ],
    dim("Or decide with --take merged, --edit or --file FILE."),
  ];
}
