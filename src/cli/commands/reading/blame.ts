import type { Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { paged } from "../../terminal/pager.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { dim, inert, yellow } from "../../terminal/text.ts";
import { firstLine } from "../../views/messages.ts";

type Range = Output<"blame">["ranges"][number];

function sourceLine({ by, checkpoint, title, author, agent, prompt }: Range): string {
  if (checkpoint === null) return dim(by === "base" ? "from the base" : "not saved yet");
  const who = by === "agent" ? `${agent ?? "an agent"} for ${author}` : author;
  return `${yellow(short(checkpoint))}  ${title}  ${dim(`${who}${prompt ? `: "${firstLine(prompt.text, 70)}"` : ""}`)}`;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "blame <path> [ref]",
    group: "timeline",
    summary: "name the checkpoint and the prompt behind each line of a file",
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
