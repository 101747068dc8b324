import { Command, CommanderError } from "commander";
import { installedVersion } from "../../api/home.ts";
import { daemonDied, daemonSilent } from "../../api/transport.ts";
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

const wantsJson = (args: string[]): boolean =>
  (args.includes("--") ? args.slice(0, args.indexOf("--")) : args).includes("--json");

/** What Commander gives in place of running a command: help, the version or a complaint. */
interface NotRun {
  error: CommanderError;
  written: string;
  /** The command that the arguments name, if it exists. */
  command?: string;
}

/** Runs the command that `args` name, and reports its failure on `terminal`. Returns null unless Commander ran none. */
export async function parseAndRun(
  modules: CommandModule[],
  terminal: Terminal,
  args: string[],
): Promise<NotRun | null> {
  terminal.json = wantsJson(args);
  const written: string[] = [];
  const program = buildProgram(modules, terminal, (text) => written.push(text));
  try {
    await program.parseAsync(args.length > 0 ? args : ["--help"], { from: "user" });
  } catch (error) {
    const command = program.commands.find((one) => one.name() === program.args[0])?.name();
    if (error instanceof CommanderError) return { error, written: written.join(""), command };
    terminal.fail(error);
  }
  return null;
}

/** Runs this process's command line. */
export async function runProgram(modules: CommandModule[]): Promise<void> {
  const [args, terminal] = [process.argv.slice(2), new Terminal()];
  // The relay has sent the command already, and lost the daemon.
  const { WAYMARK_RELAY_FAILURE: failure } = process.env;
  if (failure) {
    terminal.json = wantsJson(args);
    return terminal.fail(failure === "daemon-stuck" ? daemonSilent() : daemonDied());
  }
  // Open the output after the request has been sent, so that the cost overlaps with the daemon's work.
  setImmediate(openOutput);
  const notRun = await parseAndRun(modules, terminal, args);
  if (!notRun) return;
  const { error, written, command = "--all" } = notRun;
  if (error.exitCode === 0) return terminal.print({ text: written.trimEnd() }, ({ text }) => [text]);
  const message =
    error.code === "commander.help" ? "a command is missing" : error.message.replace(/^error: /, "").replace("\n", " ");
  const quoting = error.code === "commander.excessArguments" ? "put text that has spaces in quotes, or " : "";
  terminal.fail(usage(message, `${quoting}see \`waymark help ${command}\``));
}
