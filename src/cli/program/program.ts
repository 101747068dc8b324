import { Command, CommanderError } from "commander";
import { installedVersion } from "../../api/home.ts";
import { openOutput, Terminal, usage } from "../terminal/terminal.ts";
import { type About, type CommandModule, GROUPS, withExamples } from "./command.ts";
import { addHelpCommand, Program } from "./help.ts";

/** Builds the Commander program from the commands' modules. Help and the version are passed to `writeOut`. */
function buildProgram(modules: CommandModule[], terminal: Terminal, writeOut: (text: string) => void): Command {
  const program = new Program("waymark")
    .version(installedVersion())
    .option("-C <dir>", "act on the workspace around this directory")
    .option("--json", "print one JSON value")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeOut, outputError: () => {} })
    .exitOverride()
    .hook("preAction", () => {
      const { C: directory = ".", json = false } = program.opts<{ C?: string; json?: boolean }>();
      Object.assign(terminal, { directory, json });
    });

  const defined: { group: About["group"]; command: Command }[] = [];
  const define = ({ usage: line, group, summary, examples }: About): Command => {
    const [name = "", ...parameters] = line.split(" ");
    const command = new Command(name).copyInheritedSettings(program).description(summary).helpGroup(GROUPS[group]);
    for (const parameter of parameters) command.argument(parameter);
    defined.push({ group, command });
    return withExamples(command, examples);
  };
  for (const { defineCommand } of modules) defineCommand(define, terminal, program);
  for (const name of Object.keys(GROUPS)) {
    for (const { group, command } of defined) if (group === name) program.addCommand(command);
  }
  addHelpCommand(program, terminal);
  return program;
}

export async function runProgram(modules: CommandModule[]): Promise<void> {
  const args = process.argv.slice(2);
  const terminal = new Terminal();
  const ownArgs = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  terminal.json = ownArgs.includes("--json");
  // Open the output after the request has been sent, so that the cost overlaps with the daemon's work.
  setImmediate(openOutput);
  const written: string[] = [];
  const program = buildProgram(modules, terminal, (text) => written.push(text));
  try {
    await program.parseAsync(args.length > 0 ? args : ["--help"], { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) return terminal.fail(error);
    if (error.exitCode === 0) return terminal.print({ text: written.join("").trimEnd() }, ({ text }) => [text]);
    const message =
      error.code === "commander.help"
        ? "a command is missing"
        : error.message.replace(/^error: /, "").replace("\n", " ");
    const command = program.commands.find((one) => one.name() === program.args[0]);
    const quoting = error.code === "commander.excessArguments" ? "put text that has spaces in quotes, or " : "";
    terminal.fail(usage(message, `${quoting}see \`waymark help ${command?.name() ?? "--all"}\``));
  }
}
