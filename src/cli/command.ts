import { type Command, InvalidArgumentError } from "commander";
import type { Terminal } from "./terminal.ts";

/** In the order that help shows them: what a newcomer needs comes first. */
export const GROUPS = {
  start: "Start here:",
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

export type Commands = (define: (about: About) => Command, terminal: Terminal) => void;

export function withExamples(command: Command, examples: string[]): Command {
  return command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  waymark ${line}`).join("\n")}`,
  );
}

/** For an option that may be given several times. */
export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function positiveNumber(value: string): number {
  if (Number(value) > 0 && Number.isFinite(Number(value))) return Number(value);
  throw new InvalidArgumentError("It must be a number above 0.");
}

export const SESSION_OPTION = ["-s, --session <session>", "another session than the one open here"] as const;
