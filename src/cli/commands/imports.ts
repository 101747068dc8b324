// `waymark agents import`, which is an action of the `agents` command.
import type { Command } from "commander";
import type { Input } from "../../api/operations.ts";
import { parseTime } from "../program/arguments.ts";
import type { Terminal } from "../terminal/terminal.ts";
import { importLines } from "../views/imports.ts";

export type ImportOptions = Omit<Input<"importConversations">, "agents">;

export const withImportOptions = (command: Command): Command =>
  command
    .option("--dry-run", "with import: only count them")
    .option("--since <time>", "with import: only conversations with a message since then", parseTime)
    .option("--erased", "with import: also those whose sessions you erased");

export async function importConversations(terminal: Terminal, agents: string[], options: ImportOptions): Promise<void> {
  const only = agents.length > 0 ? agents : undefined;
  terminal.print(await terminal.call("importConversations", { ...options, agents: only }), importLines);
}
