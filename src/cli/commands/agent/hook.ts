import { homeFolder } from "../../../api/home.ts";
import { daemonDied, toError } from "../../../api/transport.ts";
import { HOOK_TIMEOUT_MS, noticeAfter } from "../../hooks/outcome.ts";
import type { DefineCommand } from "../../program/command.ts";
import { printedAnswer } from "./hook-answer.ts";
import { answerRewind, askedRewind } from "./rewind-in-agent.ts";

/** Reads the answer that the relay got from the daemon. One that is cut short means that the daemon died. */
async function relayed(text: string): Promise<{ notice: string | null }> {
  if (!text.endsWith("}")) throw daemonDied();
  const answer = JSON.parse(text);
  if ("error" in answer) throw toError(answer.error);
  return answer;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "hook [agent] [event]",
    group: "agents",
    summary: "what an agent's hooks run; silent unless saves keep failing, and always succeeds",
    examples: ["hook claude turn < payload.json"],
  })
    .allowExcessArguments()
    .allowUnknownOption()
    .action(async (agent = "", event = "", _options, command) => {
      const timer = setTimeout(() => process.exit(0), HOOK_TIMEOUT_MS).unref();
      if (event !== "prompt" && event !== "turn" && event !== "exit") return;
      const payload = (await terminal.readInput().catch(() => "")).toString();
      const asked = event === "prompt" && askedRewind(payload);
      if (asked) {
        clearTimeout(timer);
        return void process.stdout.write(printedAnswer(agent, await answerRewind(terminal, agent, asked)));
      }
      const send = async () => terminal.connection.call("hook", { agent, event, payload, notify: true });
      // With `--answered`, the relay has sent the hook, and the input is the daemon's answer.
      const answer = command.args.includes("--answered") ? relayed(payload) : send();
      const notice = await noticeAfter(answer, event, homeFolder(process.env));
      // Plain text could reach the model. Agents show this field of a turn hook's output to the user alone.
      if (notice) process.stdout.write(printedAnswer(agent, { systemMessage: notice }));
    });
};
