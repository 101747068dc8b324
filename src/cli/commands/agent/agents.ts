import { Argument } from "commander";
import type { Output } from "../../../api/operations.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { usage } from "../../terminal/terminal.ts";
import { columns } from "../../terminal/text.ts";
import { type ImportOptions, importConversations, withImportOptions } from "../imports.ts";

const changedLines = (changes: Output<"installAgents">, done: string): Lines =>
  changes.map(({ title, changed, notice }) => [
    `${title}: ${changed.length > 0 ? done : "nothing to change"}`,
    changed.map((path) => `  ${path}`),
    notice && `  ${notice}.`,
  ]);

export const defineCommand: DefineCommand = (define, terminal) => {
  const command = define({
    usage: "agents",
    group: "agents",
    summary: "list the agents, import their past conversations, or install or uninstall Waymark's hooks",
    examples: ["agents", "agents import --dry-run", "agents install", "agents uninstall codex"],
  });
  withImportOptions(command)
    .addArgument(new Argument("[action]").choices(["list", "install", "uninstall", "import"]))
    .argument("[agents...]")
    .usage("[install|uninstall|import] [options] [agents...]")
    .action(async (action: string | undefined, agents: string[], options: ImportOptions) => {
      if (action === "import") {
        await importConversations(terminal, agents, options);
      } else if (Object.keys(options).length > 0) {
        throw usage("that option is only for `waymark agents import`", "leave it out");
      } else if (action === "install") {
        terminal.print(await terminal.call("installAgents", { agents }), (changes) => [
          changedLines(changes, "added the hooks, the MCP entry and the rewind command"),
          "Inside an agent, /waymark-rewind takes back the last turn's files. In Codex it is $waymark-rewind.",
          "Restart any agent that is running. The hooks act wherever a session is open; `waymark save` starts one.",
        ]);
      } else if (action === "uninstall") {
        terminal.print(await terminal.call("uninstallAgents", { agents }), (changes) =>
          changes.length > 0
            ? changedLines(changes, "removed the hooks, the MCP entry and the rewind command")
            : ["No agent was found."],
        );
      } else {
        terminal.print(await terminal.call("agents", {}), (all) =>
          columns(
            all.map(({ agent, title, found, installed }) => [
              agent,
              title,
              installed ? "hooks installed" : found ? "found, with no hooks of this Waymark" : "not found",
            ]),
          ),
        );
      }
    });
};
