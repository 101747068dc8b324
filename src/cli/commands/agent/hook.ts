import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { homeFolder } from "../../../api/home.ts";
import { explain } from "../../../domain/errors.ts";
import type { DefineCommand } from "../../program/command.ts";
import { inert } from "../../terminal/text.ts";

import { printedAnswer } from "./hook-answer.ts";
import { answerRewind, askedRewind } from "./rewind-in-agent.ts";

/** The longest that a hook waits for the daemon. With Node's start, it fits the 3 s that Codex allows on Esc and on exit. */
const HOOK_TIMEOUT_MS = 2500;
/** These errors are about what the hook was given, and say nothing of whether Waymark works. */
const BAD_INPUT = ["usage", "unknown-agent", "no-such-directory"];

const marksFolder = (): string => join(homeFolder(process.env), "run", "hook-failures");

/**
 * Counts a turn that the daemon could not handle, and returns the notice at the second in a row. The count is in empty
 * files, since the daemon may be unable to start and the disk may be full.
 */
function countFailure(error: unknown): string | null {
  const { code, message, hint } = explain(error);
  if (BAD_INPUT.includes(code)) return null;
  const next = ["first", "told"].find((name) => !existsSync(join(marksFolder(), name)));
  if (next === undefined) return null;
  mkdirSync(marksFolder(), { recursive: true, mode: 0o700 });
  writeFileSync(join(marksFolder(), next), "");
  return next === "told" ? `Waymark is not keeping your turns: ${message}. Next step: ${hint}.` : null;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  const run = async (agent: string, event: "prompt" | "turn" | "exit", payload: string): Promise<string | null> => {
    try {
      const { notice } = await terminal.connection.call("hook", { agent, event, payload, notify: true });
      if (event === "turn") rmSync(marksFolder(), { recursive: true, force: true });
      return notice;
    } catch (error) {
      return event === "turn" ? countFailure(error) : null;
    }
  };

  define({
    usage: "hook [agent] [event]",
    group: "agents",
    summary: "what an agent's hooks run; silent unless saves keep failing, and always succeeds",
    examples: ["hook claude turn < payload.json"],
  })
    .allowExcessArguments()
    .allowUnknownOption()
    .action(async (agent = "", event = "") => {
      const timer = setTimeout(() => process.exit(0), HOOK_TIMEOUT_MS).unref();
      if (event !== "prompt" && event !== "turn" && event !== "exit") return;
      const payload = (await terminal.readInput().catch(() => "")).toString();
      const asked = event === "prompt" && askedRewind(payload);
      if (asked) {
        clearTimeout(timer);
        return void process.stdout.write(printedAnswer(agent, await answerRewind(terminal, agent, asked)));
      }
      const notice = await run(agent, event, payload).catch(() => null);
      // Plain text could reach the model. Agents show this field of a turn hook's output to the user alone.
      if (notice) process.stdout.write(printedAnswer(agent, { systemMessage: inert(notice, { multiline: true }) }));
    });
};
