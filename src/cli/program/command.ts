import type { Command } from "commander";
import type { Terminal } from "../terminal/terminal.ts";

/** The headings of `waymark help --all`, in their order there. */
export const GROUPS = {
  start: "Saving and restoring:",
  timeline: "The timeline:",
  sessions: "Sessions:",
  agents: "Agents:",
  sharing: "Devices and teams:",
  upkeep: "Upkeep:",
} as const;

export interface About {
  /** The name and the arguments, as in "restore <ref> [paths...]". */
  usage: string;
  group: keyof typeof GROUPS;
  summary: string;
  /** Whole command lines, without the leading "waymark". */
  examples: string[];
}

/** Defines one command: calls `define`, and adds the options and the action to the command that it returns. */
export type DefineCommand = (define: (about: About) => Command, terminal: Terminal, program: Command) => void;

/** What the file of each command exports. */
export interface CommandModule {
  defineCommand: DefineCommand;
}

export function withExamples(command: Command, examples: string[]): Command {
  return command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  waymark ${line}`).join("\n")}`,
  );
}
