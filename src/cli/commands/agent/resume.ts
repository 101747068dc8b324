import { AGENT_NAMES } from "../../../api/protocol.ts";
import type { DefineCommand } from "../../program/command.ts";
import { inert } from "../../terminal/text.ts";
import { commandLine } from "../../views/resumption.ts";
import { APPROVE_OPTION, requireApproval } from "./approval.ts";
import { launch } from "./launch.ts";

interface ResumeOptions {
  agent?: string;
  id?: string;
  brief?: boolean;
  print?: boolean;
  yes?: boolean;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "resume [args...]",
    group: "agents",
    summary: "start the agent in this workspace's conversation, or take that to another agent",
    examples: ["resume", "resume --id 5d41402a", "resume --agent codex", "resume -- --model opus"],
  })
    .usage("[options] [-- args...]")
    .option("--agent <agent>", `${AGENT_NAMES.slice(0, -1).join(", ")} or ${AGENT_NAMES.at(-1)}`)
    .option("--id <id>", "that conversation, and not the current one; `waymark conversation --list` has the ids")
    .option("--brief", "start a new conversation from the hand-off brief, without the earlier turns")
    .option("--print", "only print the command, as --json does")
    .option(...APPROVE_OPTION)
    .action(async (args: string[], { agent, id, brief, print, yes }: ResumeOptions) => {
      const resumption = await terminal.call("resume", { agent, id, brief, args });
      const starts = !print && !terminal.json;
      if (resumption.unapproved.length > 0 && (starts || yes)) {
        await requireApproval(terminal, { command: resumption.agent }, { yes });
        resumption.unapproved = [];
      }
      if (starts) return launch(resumption, args);
      if (resumption.unapproved.length > 0)
        terminal.warn(
          `this command would obey settings that another device wrote, and that you have not approved: ${resumption.unapproved.join(", ")}; \`waymark resume\` shows them and asks`,
        );
      // Keep line ends, because the command may hold a brief of several lines between quotes.
      terminal.print(resumption, () => [inert(commandLine(resumption), { multiline: true })]);
    });
};
