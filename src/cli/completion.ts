import { Argument, type Command } from "commander";
import { pingDaemon } from "../api/daemon-process.ts";
import { short } from "../short-id.ts";
import type { About } from "./command.ts";
import type { Terminal } from "./terminal.ts";

/** Each script hands the words so far to `waymark complete`, and falls back to file names. */
const SCRIPTS: Record<string, string> = {
  bash: `_waymark() { mapfile -t COMPREPLY < <(waymark complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _waymark waymark`,
  zsh: `_waymark() {
  local -a found=(\${(f)"$(waymark complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -a found || _files
}
compdef _waymark waymark`,
  fish: `complete -c waymark -a '(waymark complete -- (commandline -opc)[2..] (commandline -ct) 2>/dev/null)'`,
};

/** A label or a session's name can come from a teammate, and bash puts a completion on the command line unquoted. */
const PLAIN = /^[\p{L}\p{N}_@][\p{L}\p{N}_@~./+-]*$/u;

/** The values for a parameter of this name. Pressing Tab never starts the daemon. */
async function valuesFor(parameter: string | undefined, { connection }: Terminal): Promise<string[]> {
  if (!parameter || !/^(refs?|session|space)$/.test(parameter) || !(await pingDaemon(connection.home))) return [];
  if (parameter === "session")
    return (await connection.call("sessions", {})).map(({ id, name }) => (PLAIN.test(name) ? name : short(id)));
  if (parameter === "space") return (await connection.call("spaces", {})).map(({ name }) => name);
  return ["base", ...(await connection.call("log", {})).reverse().flatMap(({ id, labels }) => [...labels, short(id)])];
}

async function candidates(program: Command, words: string[], terminal: Terminal): Promise<string[]> {
  let command = program;
  let given = 0;
  let awaited: string | undefined;
  const options = (): Command["options"] => [...new Set([...command.options, ...program.options])];
  for (const word of words.slice(0, -1)) {
    const next = command.commands.find((one) => one.name() === word);
    if (word === "--") return [];
    if (awaited !== undefined) awaited = undefined;
    else if (word.startsWith("-"))
      awaited = /<(.*)>/.exec(options().find(({ long, short }) => word === long || word === short)?.flags ?? "")?.[1];
    else if (next) command = next;
    else given++;
  }
  if (awaited === undefined && words.at(-1)?.startsWith("-")) return options().flatMap(({ long }) => long ?? []);
  if (awaited === undefined && command.commands.length > 0)
    return command
      .createHelp()
      .visibleCommands(command)
      .map((one) => one.name());
  const parameter = command.registeredArguments[given] ?? command.registeredArguments.find(({ variadic }) => variadic);
  if (awaited === undefined && parameter?.argChoices) return parameter.argChoices;
  return (await valuesFor(awaited ?? parameter?.name(), terminal)).filter((value) => PLAIN.test(value));
}

export function addCompletion(program: Command, define: (about: About) => Command, terminal: Terminal): void {
  define({
    usage: "completion",
    group: "upkeep",
    summary: "print a script that completes commands, points and sessions",
    examples: ["completion bash >> ~/.bashrc"],
  })
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => terminal.print({ text: SCRIPTS[shell] }, ({ text }) => [text]));

  program.command("complete [words...]", { hidden: true }).action(async (words: string[]) => {
    const all = await candidates(program, words, terminal).catch(() => []);
    terminal.print(
      all.filter((candidate) => candidate.startsWith(words.at(-1) ?? "")),
      (found) => found,
    );
  });
}
