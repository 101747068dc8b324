import type { DefineCommand } from "../../program/command.ts";

/** The longest that an agent waits for a hook. */
const HOOK_TIMEOUT_MS = 3000;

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
      setTimeout(() => process.exit(0), HOOK_TIMEOUT_MS).unref();
      if (event !== "prompt" && event !== "turn" && event !== "exit") return;
      try {
        await terminal.connection.call("hook", { agent, event, payload: (await terminal.readInput()).toString() });
      } catch {
        // Whatever a hook prints reaches the model or alarms the user. The daemon's log has the cause.
      }
    });
};
