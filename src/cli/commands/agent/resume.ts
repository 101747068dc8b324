import { AGENT_NAMES } from "../../../api/protocol.ts";
import type { DefineCommand } from "../../program/command.ts";
import { inert } from "../../terminal/text.ts";
import { commandLine } from "../../views/resumption.ts";
import { launch } from "./launch.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "resume [args...]",
    group: "agents",
    summary: "start the agent in this workspace's conversation, or another agent from a brief",
    examples: ["resume", "resume --agent codex", "resume -- --model opus"],
  })
    .usage("[options] [-- args...]")
    .option("--agent <agent>", `${AGENT_NAMES.slice(0, -1).join(", ")} or ${AGENT_NAMES.at(-1)}`)
    .option("--print", "only print the command, as --json does")
    .action(async (args: string[], { agent, print }: { agent?: string; print?: boolean }) => {
      const resumption = await terminal.call("resume", { agent, args });
      if (!print && !terminal.json) return launch(resumption);
      // Keep line ends, because the command may hold a brief of several lines between quotes.
      terminal.print(resumption, () => [inert(commandLine(resumption), { multiline: true })]);
    });
};
