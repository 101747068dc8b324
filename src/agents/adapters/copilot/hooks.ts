// Copilot's hooks differ from other agents' in three ways. Only the turn hook is told the transcript's path. A
// subagent's turns run them too. And the transcript is written about 0.1 s late, so the turn hook runs before its end.

import * as z from "zod";
import type { Adapter, SettingsEdit } from "../../contract/adapter.ts";
import { isSafeId } from "../../files/folders.ts";
import { untilWritten } from "../../files/search.ts";
import { maybe, Text, timeOf } from "../../parsing/entries.ts";
import { withHooks } from "../../settings/json-settings.ts";
import { ownFile, WRITTEN_BY } from "../../settings/own-files.ts";
import { transcriptOf } from "./folders.ts";

/** A hook that is registered under its name in camel case gets the fields in camel case too. */
const Payload = z.looseObject({
  session_id: Text,
  sessionId: Text,
  agent_id: Text,
  agentId: Text,
  transcript_path: Text,
  transcriptPath: Text,
  timestamp: maybe(z.union([z.number(), z.string().transform(timeOf)])),
});
const Stamped = z.object({ timestamp: z.string().transform(timeOf) });

/** Waits for the event that Copilot records as it starts a hook, which follows all of the turn's. */
const writtenUpTo = (transcript: string, time: number): Promise<void> =>
  untilWritten(transcript, (record) => {
    const written = Stamped.safeParse(record).data?.timestamp ?? null;
    return written === null ? null : written >= time;
  });

export const hookPayload: NonNullable<Adapter["hookPayload"]> = async (env, event, payload) => {
  const { data } = Payload.safeParse(payload);
  if (!data) return payload;
  if (data.agent_id ?? data.agentId) return null;
  const id = data.session_id ?? data.sessionId;
  const transcript = data.transcript_path ?? data.transcriptPath ?? (id && isSafeId(id) && transcriptOf(env, id));
  if (!transcript) return payload;
  if (event === "turn" && data.timestamp) await writtenUpTo(transcript, data.timestamp);
  return { ...data, transcript_path: transcript };
};

/** Copilot reads every file in its hooks folder, so Waymark has one of its own. A time-out that the user set stays. */
export function hooksFile(path: string, waymark: readonly string[] | null): SettingsEdit {
  const empty = `${JSON.stringify({ version: 1, description: WRITTEN_BY }, null, 2)}\n`;
  const add = withHooks("copilot", waymark, {
    UserPromptSubmit: { event: "prompt" },
    Stop: { event: "turn" },
    SessionEnd: { event: "exit" },
  });
  return { path, apply: (text) => ownFile(path, waymark && add(text ?? empty)).apply(text) };
}
