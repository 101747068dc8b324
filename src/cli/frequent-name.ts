const FREQUENT = ["save", "restore", "status", "undo", "log", "show", "diff", "hook"] as const;

export type Frequent = (typeof FREQUENT)[number];

/** Returns the frequent command that `args` run, if the small bundle is enough for them. */
export function frequentName(args: string[]): Frequent | undefined {
  const at = args.findIndex((arg, index) => !arg.startsWith("-") && args[index - 1] !== "-C");
  const name = FREQUENT.find((one) => one === args[at]);
  // `restore` with no ref opens the picker. That needs `import()`, which the compiled bundle cannot use.
  const mayPick = name === "restore" && (args[at + 1] ?? "-").startsWith("-");
  // Help that is asked for before the command is the whole program's.
  const listsCommands = args.slice(0, at).some((arg) => arg === "-h" || arg === "--help");
  return mayPick || listsCommands ? undefined : name;
}
