import type { Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { paged } from "../../terminal/pager.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { dim, inert, yellow } from "../../terminal/text.ts";
import { firstLine } from "../../views/messages.ts";

type Range = Output<"blame">["ranges"][number];

function writer({ by, author, agent, conversation, unknown }: Range): string | null {
  if (by !== "agent") return unknown ? `${author} or an agent's command: not known which` : author;
  const named = `${agent ?? "an agent"} for ${author}`;
  if (conversation === null) return `${named}, conversation not known, as turns overlapped`;
  return unknown
    ? `${named} in ${short(conversation)}, or by hand: not known which`
    : `${named} in ${short(conversation)}`;
}

function sourceLine(range: Range): string {
  const { by, checkpoint, title, prompt } = range;
  if (checkpoint === null) return dim(by === "base" ? "from the base" : "not saved yet");
  return `${yellow(short(checkpoint))}  ${title}  ${dim(`${writer(range)}${prompt ? `: "${firstLine(prompt.text, 70)}"` : ""}`)}`;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "blame <path> [ref]",
    group: "timeline",
    summary: "name the checkpoint, conversation and prompt behind each line of a file",
    examples: ["blame src/parser.ts", "blame src/parser.ts @~3"],
  })
    .option(...SESSION_OPTION)
    .action(async (path: string, ref: string | undefined, { session }: { session?: string }) => {
      const result = await terminal.call("blame", { path, ref, session });
      const width = String(result.ranges.reduce((count, { lines }) => count + lines.length, 0)).length;
      // The lines come from `result`, as the inert copy shows a tab as "\t".
      const numbered = (at: number): Lines => {
        const { start = 1, lines = [] } = result.ranges[at] ?? {};
        return lines.map(
          (line, n) => `  ${dim(`${String(start + n).padStart(width)} │`)} ${inert(line, { multiline: true })}`,
        );
      };
      paged(terminal, result, ({ ranges }) =>
        ranges.map((range, at) => [
          `${range.session ? `${range.session.name}  ` : ""}${sourceLine(range)}`,
          numbered(at),
        ]),
      );
    });
};
