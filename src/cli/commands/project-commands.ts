import type { Output } from "../../api/operations.ts";
import { type DefineCommand, withExamples } from "../program/command.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, columns, visible, yellow } from "../terminal/text.ts";

type Report = Output<"commands">;

function reportLines({ approved, commands, init, run }: Report): Lines {
  if (commands.length === 0) return ["This project names no commands. They go under `[commands]` in .waymark.toml."];
  const rows = commands.map(({ kind, state, pid, exitCode, text }) => [
    kind,
    state + (pid !== null ? ` (pid ${pid})` : state === "failed" && exitCode !== null ? ` (exit ${exitCode})` : ""),
    visible(text),
  ]);
  return [
    columns(rows),
    commands.some(({ state }) => state === "failed") && "`waymark commands output` shows what they wrote.",
    !approved &&
      init.length + run.length > 0 &&
      yellow("The present text is not approved on this device. `waymark commands approve` shows it, and asks."),
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  const commands = define({
    usage: "commands",
    group: "sessions",
    summary: "show, approve, start and stop the project's init and run commands",
    examples: ["commands", "commands approve", "commands start"],
  }).action(async () => terminal.print(await terminal.call("commands", {}), reportLines));
  const subcommand = (name: string, summary: string) =>
    withExamples(commands.command(name).description(summary), [`commands ${name}`]);

  subcommand("approve", "read the commands, and let that exact text run in this workspace")
    .option("-y, --yes", "go ahead without asking")
    .action(async ({ yes }: { yes?: boolean }) => {
      const { init, run, fingerprint, path } = await terminal.call("commands", {});
      const lines = [
        ...init.map((text) => `  init  ${visible(text)}\n`),
        ...run.map((text) => `  run   ${visible(text)}\n`),
      ];
      process.stderr.write(lines.join(""));
      if (lines.length > 0) await terminal.consent(yes, `let these commands run as you in ${path}, after each restore`);
      terminal.print(await terminal.call("approveCommands", { fingerprint }), () => [
        "Approved. They run after the next restore or open; `waymark commands start` runs them now.",
      ]);
    });

  subcommand("revoke", "take back this workspace's approvals, and stop its commands").action(async () =>
    terminal.print(await terminal.call("revokeCommands", {}), reportLines),
  );
  subcommand("start", "run the init commands, then start the run commands afresh").action(async () =>
    terminal.print(await terminal.call("startCommands", {}), reportLines),
  );
  subcommand("stop", "stop the commands; restores leave them stopped until the next start").action(async () =>
    terminal.print(await terminal.call("stopCommands", {}), reportLines),
  );
  subcommand("output", "show the end of what each command wrote").action(async () => {
    const report = await terminal.call("commands", {});
    const outputs = report.commands.map(({ text, output }) => ({
      command: text,
      text: process.getBuiltinModule("node:util").stripVTControlCharacters(output),
    }));
    terminal.print(outputs, (all) => all.map(({ command, text }) => [bold(`$ ${command}`), text.trimEnd() || null]));
  });
};
