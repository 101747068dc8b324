import type { Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import { positiveNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { type Lines, usage } from "../../terminal/terminal.ts";
import { columns, dim, yellow } from "../../terminal/text.ts";
import { pointName } from "../../views/changes.ts";
import { dollars, number } from "../../views/details.ts";
import { firstLine } from "../../views/messages.ts";
import { APPROVE_OPTION } from "../agent/approval.ts";
import type { Trial } from "./trial.ts";

type Attempt = Output<"compare">["attempts"][number] & { run: Trial | null };

interface CompareOptions {
  run?: string;
  timeout: number;
  keep?: boolean;
  yes?: boolean;
  session?: string;
}

const MOST_FILES = 30;
const OUTPUT_LINES = 8;
function verdict({ timedOut, exitCode, seconds }: Trial): string {
  return `${timedOut ? "timed out" : exitCode === 0 ? "passed" : `failed (${exitCode})`}, ${seconds.toFixed(1)} s`;
}

/** Draws a table with a column for each attempt. */
function table(attempts: Attempt[]): Lines {
  const row = (name: string, cell: (attempt: Attempt) => string | null | undefined): string[][] => {
    const cells = attempts.map(cell);
    return cells.some(Boolean) ? [[name, ...cells.map((text) => text ?? "-")]] : [];
  };
  const paths = [...new Set(attempts.flatMap(({ files }) => files.map(({ path }) => path)))].sort();
  const change = ({ files }: Attempt, path: string): string | undefined => {
    const file = files.find((one) => one.path === path);
    return file && (file.insertions === null ? "binary" : `+${file.insertions} -${file.deletions}`);
  };
  const rows = [
    row("", ({ id }) => short(id)),
    row("", ({ title }) => firstLine(title, 24)),
    row("result", ({ run }) => run && verdict(run)),
    row("files", ({ files }) => String(files.length)),
    row("lines", ({ insertions, deletions }) => `+${insertions} -${deletions}`),
    row("tokens", ({ tokens }) => tokens && number(Object.values(tokens).reduce((sum, count) => sum + count))),
    row("cost", ({ cost }) => (cost === null ? null : dollars(cost))),
    ...paths.slice(0, MOST_FILES).map((path) => row(`  ${path}`, (attempt) => change(attempt, path))),
  ];
  return [columns(rows.flat()), paths.length > MOST_FILES && dim(`  … and ${paths.length - MOST_FILES} more files`)];
}

function outputLines({ id, run }: Attempt): Lines {
  if (!run) return [];
  const last = run.exitCode === 0 || run.text === "" ? [] : run.text.trimEnd().split("\n").slice(-OUTPUT_LINES);
  return [
    last.length > 0 && ["", `${yellow(short(id))} ended with:`, last.map((line) => dim(`  ${line}`))],
    run.directory && `${yellow(short(id))} is kept in ${run.directory}`,
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "compare [refs...]",
    group: "timeline",
    summary: "set attempts side by side; by default every tip",
    examples: ["compare", 'compare 3fa9 c41e --run "npm ci && npm test"'],
  })
    .option("--run <command>", "run this shell command on each, in a scratch directory")
    .option("--timeout <seconds>", "stop the command after this long", positiveNumber, 600)
    .option("--keep", "leave the scratch directories")
    .option(...APPROVE_OPTION)
    .option(...SESSION_OPTION)
    .action(async (refs: string[], { run: command, timeout, keep = false, session, yes }: CompareOptions) => {
      if (command?.trim() === "") throw usage("--run has no command", 'give one, as in --run "npm test"');
      const { from, attempts: found } = await terminal.call("compare", { refs, session });
      const { tryOn } = await import("./trial.ts");
      const attempts: Attempt[] = [];
      for (const attempt of found) {
        if (command)
          process.stderr.write(`running on ${short(attempt.id)}, ${attempts.length + 1} of ${found.length}\n`);
        const run = command ? await tryOn(terminal, attempt.id, { command, timeout, keep, session, yes }) : null;
        attempts.push({ ...attempt, run });
      }
      terminal.print({ from, attempts }, (shown) => [
        `Since ${pointName(shown.from)}:`,
        table(shown.attempts),
        shown.attempts.map(outputLines),
      ]);
    });
};
