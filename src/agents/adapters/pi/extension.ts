// pi has no hook settings. This extension sends what the other agents' hooks send, and acts on the same answers.
import { REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import { pluginClient } from "../../settings/hook-clients.ts";
import { WRITTEN_BY } from "../../settings/own-files.ts";

export const extensionSource = (waymark: readonly string[]): string => `// ${WRITTEN_BY}
${pluginClient("pi", waymark)}

async function hook(event, { cwd, sessionManager, ui }, prompt) {
  const answer = await runHook(event, { cwd, transcript_path: sessionManager.getSessionFile(), prompt });
  const message = answer.systemMessage ?? answer.reason;
  if (message) ui.notify(message, "warning");
  return answer;
}

export default function (pi) {
  const events = { before_agent_start: "prompt", agent_end: "turn", session_shutdown: "exit" };
  for (const [name, event] of Object.entries(events)) pi.on(name, async (_details, context) => void (await hook(event, context)));
  pi.on("input", async ({ text }, context) => {
    if (!/^\\/${REWIND_COMMAND}(\\s|$)/.test(text) || !context.isIdle()) return { action: "continue" };
    const { decision, hookSpecificOutput } = await hook("prompt", context, text);
    if (!hookSpecificOutput) return { action: decision ? "handled" : "continue" };
    // With a slash, pi would replace the text with the command's own.
    return { action: "transform", text: "$" + text.slice(1) + "\\n\\n" + hookSpecificOutput.additionalContext };
  });
}
`;
