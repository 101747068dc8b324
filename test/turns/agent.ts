// A made-up Claude Code that runs its hooks around each turn.
import { setTimeout as delay } from "node:timers/promises";
import { Transcript } from "../conversation/transcript.ts";
import { write } from "../support/world.ts";

export async function agentIn(device, cwd) {
  const api = await device.api(cwd);
  const agent = {
    api,
    chat: new Transcript(device.userHome, cwd),
    payload: (more) => JSON.stringify({ cwd, transcript_path: agent.chat.path, ...more }),
    hook: (event, more) => api.hook({ agent: "claude", event, payload: agent.payload(more), notify: true }),
    /** A turn that the user stops: its turn hook never runs. */
    async stopped(prompt, files = {}) {
      // Times are in milliseconds, and a rewind orders captures and messages by them.
      await Promise.all([agent.hook("prompt", { prompt }), delay(2)]);
      agent.chat.turn(prompt, () => write(cwd, files));
    },
    async turn(prompt, files) {
      await agent.stopped(prompt, files);
      return agent.hook("turn");
    },
  };
  return agent;
}

export const AUTOSAVE = '[agents]\nautosave = "turn"';
