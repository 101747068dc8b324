// Reads one record as a message, in the plain form or in the shape of a model provider's API.
import type { Message } from "../contract/conversation.ts";
import { isFields } from "../parsing/records.ts";
import { dollarsOf, instantOf } from "../parsing/values.ts";
import { LooseFields, quoted } from "./fields.ts";
import { asThinking, callIn, type Part, partsOf, resultPart } from "./parts.ts";
import { folded, type Role, roleNamed } from "./roles.ts";
import { COUNT_FIELDS, tokensIn } from "./usage.ts";

export interface Speech {
  fields: LooseFields;
  /** Null if the record names a speaker that is not known. */
  role: Role | null;
  speaker: string;
  parts: Part[];
}

const CONTENT = ["text", "content", "parts", "message", "value", "body", "refusal"];
const THINKING = ["thinking", "reasoning", "reasoningcontent"];
const CALLS = ["tools", "toolcalls", "toolinvocations", "functioncall"];
const TIMES = ["time", "timestamp", "createdat", "created", "createtime", "ts", "datetime", "date"];
const USAGE = ["tokens", "usage", "usagemetadata", "tokenusage"];
const COSTS = ["cost", "costusd"];
/** A message that has only these fields, and no text, is just empty. */
const ABOUT = new Set([
  ...[...CONTENT, ...THINKING, ...CALLS, ...TIMES, ...USAGE, ...COSTS, ...COUNT_FIELDS],
  ...["role", "type", "author", "sender", "speaker", "from", "id", "turn", "model", "name", "status", "metadata"],
]);
/** OpenAI's Responses API has these as records of their own, with no role. */
const ITEM = /^(reasoning|thinking|tooluse|toolresult|(?!tool$).+call(output)?)$/;

/** Adds the fields of the objects that wrap a message in a log, in a provider's response or in LangChain. */
function unwrapped(record: unknown): LooseFields {
  const outer = new LooseFields(record);
  const [choice] = outer.all("choices", "candidates").flat();
  const answer = new LooseFields(choice).all("message", "delta", "content");
  const hasOwn = outer.all("text", "content", "parts").length > 0;
  const wrapped = [...answer, ...(hasOwn ? [] : outer.all("message", "payload", "data", "kwargs"))].find(isFields);
  const content = outer.inner("content").first("role") === undefined ? undefined : outer.first("content");
  const inner = wrapped ?? content;
  if (inner === undefined) return outer;
  const path = outer.first("id");
  const others = Object.fromEntries(
    outer.names.filter((name) => outer.first(name) !== inner).map((name) => [name, outer.first(name)]),
  );
  const role = Array.isArray(path) ? path.at(-1) : answer.length > 0 ? "assistant" : null;
  return new LooseFields({ role }, others, inner);
}

function speakerIn(fields: LooseFields): string | undefined {
  const named = [fields.inner("author").text("role"), ...fields.all("author", "sender", "speaker", "from")];
  const names = named.filter((name) => typeof name === "string");
  const known = [...names, fields.text("type") ?? ""].find(roleNamed);
  return fields.text("role") ?? known ?? names[0];
}

/** Of fields that repeat each other, as `content` and `parts` do in Vercel's AI SDK, the fullest counts. */
function contentOf(fields: LooseFields): Part[] {
  const forms = fields.all(...CONTENT).map((content) => partsOf(content));
  const isText = (part: Part): boolean => part.kind === "text" && part.text !== "";
  const [fullest = [], ...rest] = forms.sort((a, b) => b.length - a.length);
  return fullest.some(isText) ? fullest : [...(rest.find((parts) => parts.some(isText)) ?? []), ...fullest];
}

/** Reads who speaks in a record, and what they say. Null if it names no speaker. */
export function speechIn(record: unknown): Speech | null {
  const fields = unwrapped(record);
  const speaker = speakerIn(fields);
  if (speaker === undefined) {
    const item = Object.fromEntries(fields.names.map((name) => [name, fields.first(name)]));
    const isItem = ITEM.test(folded(fields.text("type") ?? ""));
    return isItem ? { fields, role: "assistant", speaker: "", parts: partsOf(item) } : null;
  }
  const role = roleNamed(speaker);
  const content = contentOf(fields);
  if (role === "tool" && !content.some(({ kind }) => kind === "result"))
    return { fields, role, speaker, parts: [resultPart(fields, ...CONTENT, "result", "output")] };
  const thinking = content.some(({ kind }) => kind === "thinking") ? [] : partsOf(fields.first(...THINKING));
  const calls = fields.all(...CALLS).flat();
  return { fields, role, speaker, parts: [...asThinking(thinking), ...content, ...calls.map((call) => callIn(call))] };
}

/** Reads what a record says about its message, and tells `report` of what is there and cannot be read. */
export function detailsOf(
  { fields, parts }: Speech,
  report: (reason: string) => void,
): Pick<Message, "time" | "turn" | "model" | "tokens" | "cost"> {
  const about = fields.inner("metadata", "responsemetadata");
  const find = (names: string[]): unknown =>
    [...fields.all(...names), ...about.all(...names)].find((one) => one !== "");
  const read = <T>(what: string, names: string[], readValue: (value: unknown) => T | null): T | null => {
    const written = find(names);
    const value = written === undefined ? null : readValue(written);
    if (written !== undefined && value === null) report(`the ${what} ${quoted(written)}`);
    return value;
  };
  const other = parts.length === 0 && fields.names.find((name) => !ABOUT.has(name));
  if (other) report(`no text, but a field ${quoted(other)}`);
  const own = COUNT_FIELDS.filter((name) => fields.first(name) !== undefined).map((name) => [name, fields.first(name)]);
  const usage = find(USAGE) ?? (own.length > 0 ? Object.fromEntries(own) : undefined);
  return {
    time: read("time", TIMES, instantOf),
    turn: fields.text("turn") ?? null,
    model: fields.text("model", "modelversion", "modelname") ?? about.text("model", "modelname") ?? null,
    tokens: usage === undefined ? null : tokensIn(usage, report),
    cost: read("cost", COSTS, dollarsOf),
  };
}
