import type { Commands } from "../command.ts";

/** The longest that an agent waits for a hook. */
const PATIENCE_MS = 3000;

export const hookCommands: Commands = (define, terminal) => {
  define({
    usage: "hook [agent] [event]",
    group: "agents",
    summary: "what an agent's hooks run; prints nothing, and always succeeds",
    examples: ["hook claude turn < payload.json"],
  })
    .allowExcessArguments()
    .allowUnknownOption()
    .action(async (agent = "", event = "") => {
      setTimeout(() => process.exit(0), PATIENCE_MS).unref();
      if (event !== "prompt" && event !== "turn" && event !== "exit") return;
      try {
        await terminal.connection.call("hook", { agent, event, payload: (await terminal.readInput()).toString() });
      } catch {
        // Whatever a hook prints reaches the model or alarms the user. The daemon's log has the cause.
      }
    });
};
