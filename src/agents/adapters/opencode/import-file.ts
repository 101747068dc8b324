// Makes what `opencode import` reads from a rebuilt transcript. The transcript may come from another device, so only
// history goes in: nothing that opencode would obey, run or fetch.
import { asTyped } from "../../../text/typed-prompt.ts";
import { linesOf, parseJson } from "../../files/jsonl.ts";
import { fieldOf, isFields } from "../../parsing/records.ts";
import { Model, type OwnSettings } from "./own-settings.ts";
import { liveMessages, type MessageRecord, tagOf, withoutSnapshots } from "./records.ts";

type Fields = MessageRecord["info"];

const LONGEST_TITLE = 60;
const HISTORY = new Set(["text", "reasoning", "tool", "agent", "step-start", "step-finish"]);

/** The fields that an import requires, which a reply lacks if another agent or an older opencode wrote it. */
const BLANK_REPLY = {
  modelID: "",
  providerID: "",
  mode: "build",
  agent: "build",
  cost: 0,
  tokens: { input: 0, output: 0, reasoning: 0, cache: { read: 0, write: 0 } },
};

/** opencode fetches any attachment that is neither inline nor text. */
const isInert = ({ url, mime }: Fields): boolean =>
  String(url).startsWith("data:") || mime === "text/plain" || mime === "application/x-directory";

/** Tags the subagent's id in a task, so that the model cannot continue the original conversation's subagent. */
function withOwnChild(part: Fields, tag: string): unknown {
  const child = fieldOf(fieldOf(part.state, "metadata"), "sessionId");
  if (typeof child !== "string" || !/^ses_\w+$/.test(child)) return part;
  return parseJson(JSON.stringify(part).replaceAll(child, child + tag));
}

/** Returns a part as opencode stores it, or null to leave it out. */
function importedPart(part: Fields, tag: string): unknown {
  const { thinking, ...rest } = part;
  if (part.type === "thinking") return { ...rest, type: "reasoning", text: thinking };
  // opencode would start the subagent of a task that has no answer yet.
  if (part.type === "subtask") return { type: "text", text: part.prompt };
  if (part.type === "file") return isInert(part) ? part : null;
  if (part.type === "compaction")
    return part.tail_start_id ? { ...part, tail_start_id: part.tail_start_id + tag } : part;
  if (part.tool === "task") return withOwnChild(part, tag);
  return HISTORY.has(String(part.type)) ? withoutSnapshots(part) : null;
}

/** opencode orders messages by time. These rise, and end before `now` even if another device's clock was ahead. */
function timesOf(messages: readonly MessageRecord[], now: number): number[] {
  let next = now;
  const backwards = messages.toReversed().map(({ info }) => {
    const created = fieldOf(info.time, "created");
    next = Math.min(next - 1, typeof created === "number" && created > messages.length ? Math.floor(created) : next);
    return next;
  });
  return backwards.reverse();
}

function titleOf(messages: readonly MessageRecord[]): string {
  const text = messages[0]?.parts.find((part) => part.type === "text" && !part.synthetic)?.text;
  const line = asTyped(typeof text === "string" ? text.slice(0, 20 * LONGEST_TITLE) : "").replace(/[\s\p{Cc}]+/gu, " ");
  return [...line.trim()].slice(0, LONGEST_TITLE).join("") || "Resumed by Waymark";
}

export function importFile(
  transcript: Buffer,
  session: { id: string; cwd: string; now: number },
  own: OwnSettings,
): Buffer {
  const { id: sessionID, cwd, now } = session;
  const tag = tagOf(sessionID);
  const records = liveMessages(linesOf(transcript), (record) => record);
  const times = timesOf(records, now);
  const last = records.findLast(({ info }) => info.role === "user" && Model.safeParse(info.model).data?.modelID)?.info;
  const recorded = Model.safeParse(last?.model).data;
  const isOwn = own.models.some((one) => one.providerID === recorded?.providerID && one.modelID === recorded.modelID);
  const model = (isOwn ? recorded : own.models[0]) ?? recorded ?? { providerID: "", modelID: "" };
  // Planning only takes permissions away.
  const agent = last?.agent === "plan" ? "plan" : own.agent;

  let prompt = "msg";
  const messages = records.map(({ id, info, parts }, at) => {
    if (info.role !== "assistant") prompt = id;
    const [messageID, created] = [id + tag, times[at]];
    const said =
      info.role === "assistant"
        ? {
            ...BLANK_REPLY,
            ...info,
            path: { cwd, root: cwd },
            parentID: (info.parentID ?? prompt) + tag,
            time: { created, completed: created },
          }
        : { role: "user", time: { created }, agent, model };
    const kept = parts.map((part) => importedPart(part, tag)).filter(isFields);
    return {
      info: { ...said, id: messageID, sessionID },
      parts: kept.map((part, index) => {
        return { ...part, id: `prt${messageID.slice(3)}-${String(index).padStart(5, "0")}`, sessionID, messageID };
      }),
    };
  });
  const time = { created: now, updated: now };
  const info = { id: sessionID, slug: sessionID, directory: cwd, title: titleOf(records), version: "waymark", time };
  return Buffer.from(JSON.stringify({ info, messages }));
}
