import { Command } from "commander";
import { type Terminal, usage } from "../terminal/terminal.ts";
import { GROUPS, withExamples } from "./command.ts";

/** What `waymark --help` prints. It must fit 24 lines of 80 columns with the prompt, so it has its own wording. */
const OVERVIEW = `Usage: waymark [-C <dir>] [--json] <command>

Save points for your files and your coding agent's conversation.

Start here:
  waymark setup     once on each machine; then use your agent as always
  waymark rewind    take back the last turn: files and conversation
  waymark continue  pick up your newest work, from any machine
  waymark demo      watch those three in a scratch clone

Every day:
  status    show what is unsaved, and what is not yet synced
  log       show the timeline
  search    find what was said or done, in any session
  save      save a checkpoint yourself
  restore   go to a checkpoint; unsaved work is kept
  undo      take back the last restore or rewind
  ui        open the web app
  doctor    check the set-up

\`waymark help <command>\` shows a command's options and examples.
\`waymark help --all\` lists every command.
New here? Run \`waymark setup\`.
`;

/** The top command. Its help is the overview, and Commander's list of every command is `fullHelp`. */
export class Program extends Command {
  override helpInformation(): string {
    return OVERVIEW;
  }

  fullHelp(): string {
    return super.helpInformation();
  }
}

interface Described {
  name: string;
  group: string;
  summary: string;
  arguments: string[];
  options: { flags: string; description: string }[];
  commands: Described[];
}

/** Describes the visible commands under `parent`, for `help --all --json`. The manual's reference is made from this. */
function describeCommands(parent: Command): Described[] {
  const help = parent.createHelp();
  return help
    .visibleCommands(parent)
    .filter((command) => parent.commands.includes(command))
    .map((command) => ({
      name: command.name(),
      group: command.helpGroup().replace(/:$/, ""),
      summary: command.description(),
      arguments: command.registeredArguments.map((argument) => {
        const name = (argument.argChoices?.join("|") ?? argument.name()) + (argument.variadic ? "..." : "");
        return argument.required ? `<${name}>` : `[${name}]`;
      }),
      options: command.options
        .filter(({ hidden }) => !hidden)
        .map(({ flags, description }) => ({ flags, description })),
      commands: describeCommands(command),
    }));
}

export function addHelpCommand(program: Program, terminal: Terminal): void {
  const help = program
    .helpCommand(false)
    .command("help [command...]")
    .description("show a command's options and examples")
    .helpGroup(GROUPS.upkeep)
    .option("-a, --all", "list every command")
    .action((names: string[], { all }: { all?: boolean }) => {
      if (all && names.length === 0) {
        const listing = { text: program.fullHelp().trimEnd(), commands: describeCommands(program) };
        return terminal.print(listing, ({ text }) => [text]);
      }
      let command: Command = program;
      for (const name of names) command = command.commands.find((one) => one.name() === name) ?? command;
      if (names.length > 0 && command === program)
        throw usage(`unknown command '${names[0]}'`, "see `waymark help --all`");
      command.help();
    });
  withExamples(help, ["help restore", "help --all"]);
}
