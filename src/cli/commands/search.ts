import type { SearchHit } from "../../api/operations/search.ts";
import type { Input } from "../../api/operations.ts";
import { hitCommands } from "../../text/hit-commands.ts";
import { parseTime, wholeNumber } from "../program/arguments.ts";
import type { DefineCommand } from "../program/command.ts";
import { paged } from "../terminal/pager.ts";
import type { Lines } from "../terminal/terminal.ts";
import { ago, bold, dim, shellWord, yellow } from "../terminal/text.ts";

function highlighted({ excerpt, highlights }: SearchHit): string {
  let [text, at] = ["", 0];
  for (const [start = 0, end = 0] of highlights) {
    text += excerpt.slice(at, start) + bold(yellow(excerpt.slice(start, end)));
    at = end;
  }
  return text + excerpt.slice(at);
}

function hitLines(hit: SearchHit, at: number): Lines {
  const { read, resume } = hitCommands(hit);
  const role = hit.subagent === null ? hit.role : `${hit.role} of a subagent`;
  const facts = [hit.project, hit.author, hit.agent, role, ago(hit.time), hit.imported && "imported, with no files"]
    .filter(Boolean)
    .join(" · ");
  return [
    at > 0 && "",
    `${bold(hit.name)}  ${dim(facts)}`,
    `  ${highlighted(hit)}`,
    dim(`  read:   ${read.map(shellWord).join(" ")}`),
    dim(`  resume: ${resume.map(shellWord).join(" ")}`),
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "search <text...>",
    group: "agents",
    summary: "search the conversations, titles, notes and paths of every session",
    examples: [
      "search refreshToken expired",
      `search '"connection reset"' --project . --since 2w`,
      "search -- --force-with-lease",
    ],
  })
    .option("--project <project>", "only this project: its name, or a directory such as .")
    .option("--agent <agent>", "only this agent's conversations")
    .option("--since <time>", "only from this time on, such as 2w or 2026-01-31", parseTime)
    .option("-n, --limit <count>", "at most this many hits; 20 by default", wholeNumber(1))
    .option("--wait", "first wait until the index is complete")
    .action(async (words: string[], options: Omit<Input<"search">, "text">) =>
      paged(terminal, await terminal.call("search", { ...options, text: words.join(" ") }), (hits) =>
        hits.length === 0 ? ["Nothing matches."] : hits.map(hitLines),
      ),
    );
};
