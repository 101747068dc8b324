// Reads a message's content as OpenAI, Anthropic, Gemini, Bedrock, Vercel's AI SDK and LangChain write it.
import { parseJson } from "../files/jsonl.ts";
import { joined } from "../parsing/entries.ts";
import { isFields } from "../parsing/records.ts";
import { LooseFields, quoted } from "./fields.ts";
import { folded } from "./roles.ts";

export interface Result {
  text: string;
  failed: boolean;
}

export type Part =
  | { kind: "text" | "thinking"; text: string }
  | { kind: "call"; id?: string; name: string; input: unknown; result?: Result; writes?: unknown }
  | { kind: "result"; id?: string; name?: string; result: Result }
  /** `holdsText` is false for an image or another attachment. */
  | { kind: "unread"; reason: string; holdsText: boolean };

const ATTACHMENT = /image|audio|video|file|document|inlinedata|^source/;
/** These mark a place in a stream, or hold only what the provider can read. */
const EMPTY = /^(stepstart|redactedthinking|redactedreasoning|cachepoint)$/;
const CALL = /^(.*tooluse|.*call|function|custom)$/;
const RESULT = /^(.*toolresult|toolerror|.*calloutput|functionresponse)$/;
/** Gemini and Bedrock give a part no type. They wrap it in a field of that name. */
const WRAPPERS = ["functioncall", "functionresponse", "tooluse", "toolresult", "toolinvocation"];
const CALL_IDS = ["toolcallid", "tooluseid", "callid"];

const isTrue = (value: unknown): boolean => value === true || value === 1 || /^(true|yes)$/i.test(String(value));

export const textIn = (parts: readonly Part[], kind: "text" | "thinking"): string =>
  joined(parts.map((part) => (part.kind === kind ? part.text : "")));

/** A tool's output as text. Structured output is shown as JSON, so that none of it is left out. */
function outputText(output: unknown): string {
  if (typeof output === "string") return output;
  const fields = new LooseFields(output);
  const isWrapped = fields.names.filter((name) => name !== "type").length === 1;
  const inner = isWrapped ? fields.first("value", "output", "result", "content", "error") : undefined;
  if (inner !== undefined) return outputText(inner);
  const blocks = Array.isArray(output) ? output.map((block) => new LooseFields(block)) : [];
  const shown = blocks.map((block) => {
    const type = block.text("type") ?? "";
    if (ATTACHMENT.test(type)) return `[${type}]`;
    return type.endsWith("text") || block.names.length === 1 ? block.text("text") : undefined;
  });
  return shown.length > 0 && !shown.includes(undefined) ? joined(shown) : (JSON.stringify(output) ?? "");
}

/** Reads the outcome that `fields` hold. `names` are the fields in which its output may be. */
export function resultIn(fields: LooseFields, ...names: string[]): Result | undefined {
  const [output, error] = [fields.first(...names), fields.first("errortext", "error") || undefined];
  if (output === undefined && error === undefined) return undefined;
  const inner = new LooseFields(output);
  const failed =
    [error, inner.first("error")].some(Boolean) ||
    fields.all("failed", "iserror").some(isTrue) ||
    [fields.text("status", "state"), inner.text("type")].some((word) => /error|fail|denied/i.test(word ?? ""));
  return { text: outputText(output ?? error), failed };
}

/** Reads a tool call, with its result if that is in the same object. */
export function callIn(value: unknown, name?: string): Part {
  const outer = new LooseFields(value);
  const fields = new LooseFields(value, outer.first("function", "custom"));
  const called = fields.text("name", "toolname", "tool", "function") ?? (typeof value === "string" ? value : name);
  if (called === undefined) return { kind: "unread", reason: "a tool call with no name", holdsText: false };
  const written = fields.first("arguments");
  const parsed = typeof written === "string" ? (parseJson(written) ?? written) : written;
  return {
    kind: "call",
    id: fields.text(...CALL_IDS, "id"),
    name: called,
    input: fields.first("input", "args", "parameters", "action") ?? parsed,
    result: resultIn(fields, "result", "output", "response"),
    writes: fields.first("writes"),
  };
}

export function resultPart(fields: LooseFields, ...names: string[]): Part {
  const result = resultIn(fields, ...names) ?? { text: "", failed: fields.all("failed", "iserror").some(isTrue) };
  return { kind: "result", id: fields.text(...CALL_IDS), name: fields.text("toolname", "name"), result };
}

function unknownPart(fields: LooseFields, type: string): Part {
  const label = fields.text("type") ?? fields.names[0] ?? "";
  const isAttachment = (type ? [type] : fields.names).some((name) => ATTACHMENT.test(name));
  const holdsText = !isAttachment && fields.text("text", "value", "content", "body") !== undefined;
  const reason = isAttachment ? "an attachment, which is not shown" : `a part of the unknown type ${quoted(label)}`;
  return { kind: "unread", reason, holdsText };
}

export const asThinking = (parts: readonly Part[]): Part[] =>
  parts.map((part) => (part.kind === "text" ? { ...part, kind: "thinking" } : part));

function partsOfObject(value: unknown): Part[] {
  const outer = new LooseFields(value);
  const wrapper = WRAPPERS.find((name) => isFields(outer.first(name)));
  const own = wrapper ? outer.first(wrapper) : value;
  const fields = new LooseFields(own);
  const written = outer.text("type") ?? "";
  const type = wrapper ?? folded(written);
  if (EMPTY.test(type) || fields.names.every((name) => /^(thoughtsignature|cachepoint)$/.test(name))) return [];
  if (RESULT.test(type)) {
    const named = wrapper ? new LooseFields({ callid: fields.first("id") }, own) : fields;
    return [resultPart(named, "content", "output", "result", "response")];
  }
  if (CALL.test(type) || type === "toolinvocation" || type === "dynamictool")
    return [callIn(own, /_call$/.test(written) && !/^(tool|function)call$/.test(type) ? written : undefined)];
  // Vercel's AI SDK puts the tool's name into the type.
  if (written.startsWith("tool-")) return [callIn(own, written.slice("tool-".length))];
  if (/^(thinking|reasoning|thought)/.test(type) || isTrue(fields.first("thought"))) {
    const thoughts = fields.all("thinking", "reasoning", "summary", "text", "content").slice(0, 2);
    return asThinking(partsOf(thoughts));
  }
  const text = /^(|.*text|refusal|markdown)$/.test(type)
    ? fields.first("text", "refusal", "value", "content", "parts")
    : fields.first("text");
  return text === undefined ? [unknownPart(fields, type)] : partsOf(text);
}

/** Reads content that is a string, one part or a list of them. */
export function partsOf(content: unknown): Part[] {
  if (content === null || content === undefined) return [];
  if (Array.isArray(content)) return content.flatMap(partsOf);
  return isFields(content) ? partsOfObject(content) : [{ kind: "text", text: String(content) }];
}
