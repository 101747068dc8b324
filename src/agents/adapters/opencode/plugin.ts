// opencode has no hook settings. This plugin sends what the other agents' hooks send, and acts on the same answers.
import { pluginClient } from "../../settings/hook-clients.ts";
import { WRITTEN_BY } from "../../settings/own-files.ts";
import { FOLDER_SUFFIX } from "./paths.ts";

export const pluginSource = (waymark: readonly string[]): string => `// ${WRITTEN_BY}
import { homedir } from "node:os";
import { join, resolve } from "node:path";
${pluginClient("opencode", waymark)}

const { XDG_DATA_HOME, OPENCODE_DB } = process.env;
const database = resolve(XDG_DATA_HOME || join(homedir(), ".local/share"), "opencode", OPENCODE_DB || "opencode.db");

export const Waymark = async ({ client, directory }) => {
  // Of each session that got a prompt here: its directory, and whether it is working. A subagent's has no entry.
  const sessions = new Map();
  // opencode does not wait for an event's handler, so each hook waits for the one before.
  let queue = Promise.resolve();

  function hook(event, id, prompt) {
    const payload = { cwd: sessions.get(id).cwd, transcript_path: join(database + "${FOLDER_SUFFIX}", id + ".jsonl"), prompt };
    const tell = (answer) => {
      const message = answer.systemMessage ?? answer.reason;
      if (message) client.tui.showToast({ body: { message, variant: "warning", duration: 15000 } }).catch(() => {});
      return answer;
    };
    queue = queue.then(() => runHook(event, payload)).then(tell).catch(() => ({}));
    return queue;
  }

  return {
    async "chat.message"({ sessionID }, { parts }) {
      if (!sessions.has(sessionID)) {
        const { data } = await client.session.get({ path: { id: sessionID } }).catch(() => ({}));
        if (data?.parentID) return;
        sessions.set(sessionID, { cwd: data?.directory ?? directory, isBusy: false });
      }
      // A message that is typed during a turn belongs to that turn.
      if (sessions.get(sessionID).isBusy) return;
      const typed = parts.filter(({ type, synthetic }) => type === "text" && !synthetic);
      const { decision, reason, hookSpecificOutput } = await hook("prompt", sessionID, typed.map(({ text }) => text).join("\\n"));
      if (decision === "block") throw new Error(reason);
      if (hookSpecificOutput) parts.push({ ...typed[0], id: parts.at(-1).id + "w", synthetic: true, text: hookSpecificOutput.additionalContext });
    },
    async event({ event: { type, properties } }) {
      const session = sessions.get(properties?.sessionID);
      if (session && type === "session.status") session.isBusy = properties.status.type !== "idle";
      if (session && type === "session.idle") await hook("turn", properties.sessionID);
    },
    async dispose() {
      await Promise.all([...sessions.keys()].map((id) => hook("exit", id)));
    },
  };
};
`;
