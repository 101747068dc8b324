import type { DefineCommand } from "../../program/command.ts";
import { answerRewind, askedRewind } from "./rewind-in-agent.ts";

/** The longest that a hook waits for the daemon. With Node's start, it fits the 3 s that Codex allows on Esc and on exit. */
const HOOK_TIMEOUT_MS = 2500;

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "hook [agent] [event]",
    group: "agents",
    summary: "what an agent's hooks run; prints nothing, and always succeeds",
    examples: ["hook claude turn < payload.json"],
  })
    .allowExcessArguments()
    .allowUnknownOption()
    .action(async (agent = "", event = "") => {
      const timer = setTimeout(() => process.exit(0), HOOK_TIMEOUT_MS).unref();
      if (event !== "prompt" && event !== "turn" && event !== "exit") return;
      try {
        const payload = (await terminal.readInput()).toString();
        const asked = event === "prompt" && askedRewind(payload);
        if (asked) {
          clearTimeout(timer);
          process.stdout.write(`${JSON.stringify(await answerRewind(terminal, agent, asked))}\n`);
          return;
        }
        await terminal.connection.call("hook", { agent, event, payload });
      } catch {
        // Whatever a hook prints reaches the model or alarms the user. The daemon's log has the cause.
      }
    });
};
