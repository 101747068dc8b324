// The Gemini API's message parts, which both Gemini CLI and Qwen Code store.
import * as z from "zod";
import type { Entry } from "../contract/adapter.ts";
import { blocksOf, type Entries, joined, maybe, Text } from "./entries.ts";

export const Parts = blocksOf(
  z.object({
    text: Text,
    thought: maybe(z.boolean()),
    functionCall: maybe(z.object({ id: Text, name: z.string(), args: z.unknown().optional() })),
    functionResponse: maybe(
      z.object({ id: Text, name: z.string(), response: maybe(z.record(z.string(), z.unknown())) }),
    ),
  }),
);
export type Parts = z.infer<typeof Parts>;

export const textOf = (parts: Parts): string => joined(parts.map((part) => (part.thought ? "" : part.text)));
export const thinkingOf = (parts: Parts): string => joined(parts.map((part) => (part.thought ? part.text : "")));

export function addCalls(entries: Entries, entry: Entry, parts: Parts): void {
  for (const { functionCall: call } of parts) if (call) entries.call(entry, call.id ?? call.name, call.name, call.args);
}

/** Records the tool results among `parts`, and returns whether there were any. */
export function addResults(entries: Entries, parts: Parts, end: number): boolean {
  const results = parts.flatMap((part) => part.functionResponse ?? []);
  for (const { id, name, response = {} } of results) {
    const said = response.error ?? response.output ?? response;
    entries.result(id ?? name, typeof said === "string" ? said : JSON.stringify(said), Boolean(response.error), end);
  }
  return results.length > 0;
}
