import { extname } from "node:path";
import { Option } from "commander";
import type { Input, Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import { wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { type ExportOptions, exportFile, FORCE_OPTION } from "../../terminal/export-file.ts";
import { paged } from "../../terminal/pager.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { ago, columns, dim, inert, inertJson, plural, yellow } from "../../terminal/text.ts";
import { messageLines } from "../../views/messages.ts";

interface ConversationOptions extends Omit<Input<"conversation">, "ref">, ExportOptions {
  list?: boolean;
  last?: number;
  full?: boolean;
  format?: Input<"exportConversation">["format"];
}

function listLines(conversations: Output<"conversations">): Lines {
  if (conversations.length === 0) return ["There is no conversation at that point."];
  return columns(
    conversations.map(({ id, agent, title, turns, time, current }) => [
      `${current ? "*" : " "} ${yellow(short(id))}`,
      agent,
      plural(turns, "turn"),
      dim(time ? ago(time) : ""),
      title,
    ]),
  );
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "conversation [ref]",
    group: "agents",
    summary: "list, show, search or export the conversations, with their unsaved turns",
    examples: [
      "conversation --list",
      "conversation --id 5d41402a --last 10",
      'conversation --search "timeout" --full',
      "conversation @~2 -o chat.md",
    ],
  })
    .addOption(
      new Option("--list", "list this line's conversations").conflicts([
        "id",
        "search",
        "since",
        "from",
        "subagent",
        "offset",
        "limit",
        "last",
        "format",
        "output",
      ]),
    )
    .option("--id <id>", "that conversation, and not the current one; the agent's own id works too")
    .option("--search <text>", "only messages with all these words, in their text or tool calls, in any conversation")
    .option("--since <ref>", "only messages that this point did not have")
    .option("--from <message>", "begin at the message with this id, as `waymark search` gives it")
    .addOption(
      new Option("--onward", "go on past REF, to the newest checkpoint after it").conflicts([
        "list",
        "format",
        "output",
      ]),
    )
    .option("--subagent <id>", "that subagent's messages")
    .option("--offset <count>", "pass over this many messages", wholeNumber(0))
    .option("-n, --limit <count>", "at most this many", wholeNumber(1))
    .addOption(new Option("--last <count>", "only the last ones").argParser(wholeNumber(1)).conflicts("offset"))
    .option("--thinking", "add the model's thinking")
    .option("--system", "add the text that the agent put into its own context")
    .option("--full", "show tool calls and their results whole")
    .addOption(new Option("--format <format>", "export it").choices(["markdown", "json", "specstory"]))
    .option("-o, --output <file>", "export it to this file: JSON if it ends in .json, and otherwise Markdown")
    .option(...FORCE_OPTION)
    .option(...SESSION_OPTION)
    .action(async (ref: string | undefined, options: ConversationOptions) => {
      const { list, last, full = false, format, output, force, ...selection } = options;
      if (list)
        return paged(terminal, await terminal.call("conversations", { ref, session: selection.session }), listLines);
      const input = { ...selection, ref, offset: last === undefined ? selection.offset : -last };
      if (format === undefined && output === undefined) {
        const none = selection.search === undefined ? "There are no messages at that point." : "Nothing matches.";
        return paged(terminal, await terminal.call("conversation", input), (messages) =>
          messages.length === 0
            ? [none]
            : messages.map((message, at) => [
                at > 0 && "",
                (selection.search !== undefined || messages[0]?.conversation !== messages.at(-1)?.conversation) &&
                  message.conversation !== undefined &&
                  message.conversation !== messages[at - 1]?.conversation &&
                  dim(`In the conversation ${short(message.conversation)}:`),
                messageLines(message, full),
              ]),
        );
      }
      const chosen = format ?? (extname(output ?? "").toLowerCase() === ".json" ? "json" : "markdown");
      const exported = await terminal.call("exportConversation", { ...input, format: chosen });
      const text =
        chosen === "json" ? `${inertJson(JSON.parse(exported.text))}\n` : inert(exported.text, { multiline: true });
      if (output !== undefined && output !== "-") exportFile(terminal, output, text, force);
      else terminal.print(exported, () => [text.trimEnd()]);
    });
};
