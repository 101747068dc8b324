// Claude Code writes its transcript every 0.1 s, so the turn hook may run before the turn's last reply is there.
import { existsSync } from "node:fs";
import * as z from "zod";
import type { Adapter } from "../../contract/adapter.ts";
import { untilWritten } from "../../files/search.ts";
import { contentWith, textIn } from "../../parsing/content-blocks.ts";

const Payload = z.object({ transcript_path: z.string(), last_assistant_message: z.string().trim().min(1) });
const Said = z.object({
  type: z.enum(["user", "assistant"]),
  isSidechain: z.literal(false).optional(),
  message: z.object({ content: contentWith({}) }),
});
/** A reply of several blocks has a record for each, so only the end of the last is compared. */
const COMPARED = 20;

export const hookPayload: NonNullable<Adapter["hookPayload"]> = async (_env, event, payload) => {
  const { data } = Payload.safeParse(payload);
  if (event !== "turn" || !data || !existsSync(data.transcript_path)) return payload;
  await untilWritten(data.transcript_path, (record) => {
    const said = Said.safeParse(record).data;
    if (!said) return null;
    const end = textIn(said.message.content).trim().slice(-COMPARED);
    return said.type === "assistant" && end !== "" && data.last_assistant_message.endsWith(end);
  });
  return payload;
};
