import { Argument, type Command, type Option } from "commander";
import { pingDaemon } from "../../api/daemon-process.ts";
import { short } from "../../text/short-id.ts";
import type { DefineCommand } from "../program/command.ts";
import type { Terminal } from "../terminal/terminal.ts";

/**
 * Each script hands the words so far to `waymark complete`, and falls back to file names. Bash 3.2, which macOS has,
 * lacks `mapfile`. It also passes `--only=f` as one word and yet replaces only the `f`, so the script cuts the option off.
 */
const SCRIPTS: Record<string, string> = {
  bash: `_waymark() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do
    COMPREPLY+=("\${word#--*=}")
  done < <(waymark complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _waymark waymark`,
  zsh: `_waymark() {
  local -a found=(\${(f)"$(waymark complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -a found || _files
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
compdef _waymark waymark`,
  fish: `function _waymark
  set -l word (commandline -ct)
  waymark complete -- (commandline -opc)[2..] "$word" 2>/dev/null | string match '?*'; or __fish_complete_path "$word"
end
complete -c waymark -f -a '(_waymark)'`,
};

/**
 * Matches the values that are safe to offer. A label or a session's name can come from a teammate, and bash puts a
 * completion on the command line unquoted.
 */
const PLAIN = /^[\p{L}\p{N}_@][\p{L}\p{N}_@~./+-]*$/u;

type Lookup = (terminal: Terminal, session: string | undefined) => Promise<string[]>;

const nameOrId = ({ id, name }: { id: string; name: string }, _: number, all: { name: string }[]): string =>
  PLAIN.test(name) && all.filter((other) => other.name === name).length === 1 ? name : short(id);

/** How to list the values of each parameter, by the parameter's name in the singular. */
const LOOKUPS: Record<string, Lookup> = {
  agent: async ({ connection }) => (await connection.call("agents", {})).map(({ agent }) => agent),
  device: async ({ connection }) =>
    (await connection.call("devices", {})).filter(({ revoked }) => !revoked).map(nameOrId),
  proposal: async ({ connection }, session) =>
    (await connection.call("proposals", { session })).map(({ id }) => short(id)),
  ref: async ({ connection }, session) => [
    "base",
    ...(await connection.call("log", { session })).reverse().flatMap(({ id, labels }) => [...labels, short(id)]),
  ],
  session: async ({ connection }) => (await connection.call("sessions", {})).map(nameOrId),
  space: async ({ connection }) => (await connection.call("spaces", {})).map(nameOrId),
};

/** Lists the words that may follow `words`. `typed` is what has been typed of the next word. */
async function candidates(program: Command, words: string[], typed: string, terminal: Terminal): Promise<string[]> {
  let command = program;
  let given = 0;
  let awaited: Option | undefined;
  let session: string | undefined;
  const options = (): Option[] => [...new Set([...command.options, ...program.options])];
  for (const word of words) {
    const next = command.commands.find((one) => one.name() === word);
    if (word === "--") return [];
    // The arguments of `help` are commands.
    if (next?.name() === "help" && !awaited && !typed.startsWith("-")) continue;
    if (awaited?.short === "-C") terminal.directory = word.replace(/^~(?=\/|$)/, process.env.HOME ?? "~");
    if (awaited?.name() === "session") session = word;
    if (awaited) awaited = undefined;
    else if (word.startsWith("-"))
      awaited = options().find(({ long, short, required }) => required && (word === long || word === short));
    else if (next) command = next;
    else given++;
  }
  if (!awaited && typed.startsWith("-")) return options().flatMap(({ long }) => long ?? []);
  if (!awaited && command.commands.length > 0)
    return command
      .createHelp()
      .visibleCommands(command)
      .map((one) => one.name());
  const argument = command.registeredArguments[given] ?? command.registeredArguments.find(({ variadic }) => variadic);
  const choices = (awaited ?? argument)?.argChoices;
  if (choices) return choices;
  const name = awaited ? /<(.*)>/.exec(awaited.flags)?.[1] : argument?.name();
  const lookUp = LOOKUPS[name?.replace(/s$/, "") ?? ""];
  // Pressing Tab never starts the daemon.
  if (!lookUp || !(await pingDaemon(terminal.connection.home))) return [];
  return (await lookUp(terminal, session)).filter((value) => PLAIN.test(value));
}

/** Completes the last word. Bash 4 and later hand `--only=files` over as three words, and other shells as one. */
async function complete(program: Command, line: string[], terminal: Terminal): Promise<string[]> {
  const last = line.at(-1) ?? "";
  const [, option = "", typed = ""] = /^(--[\w-]+=)?=?(.*)$/s.exec(last) ?? [];
  const words = [...line.slice(0, -1), option].flatMap((word) => word.match(/^--[\w-]+(?==)|[^=].*/gs) ?? []);
  const all = await candidates(program, words, typed, terminal).catch(() => []);
  return all.filter((candidate) => candidate.startsWith(typed)).map((candidate) => option + candidate);
}

export const defineCommand: DefineCommand = (define, terminal, program) => {
  define({
    usage: "completion",
    group: "upkeep",
    summary: "print a script that completes commands, points and sessions",
    examples: [
      "completion bash >> ~/.bashrc",
      "completion zsh >> ~/.zshrc",
      "completion fish >> ~/.config/fish/config.fish",
    ],
  })
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => terminal.print({ text: SCRIPTS[shell] }, ({ text }) => [text]));

  program
    .command("complete [words...]", { hidden: true })
    .action(async (words: string[]) => terminal.print(await complete(program, words, terminal), (found) => found));
};
