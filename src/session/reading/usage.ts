import { type Tokens, totalCost, totalTokens } from "../../agents/index.ts";
import { newSince, type Transcript, withSubagents } from "./transcript.ts";

/** Each is null where the agent does not record it. */
export interface Usage {
  tokens: Tokens | null;
  cost: number | null;
}

/** What `transcript` has used beyond the messages that it shares with `earlier`. */
export function usageSince(earlier: Transcript | null, transcript: Transcript | null): Usage {
  if (!transcript) return { tokens: null, cost: null };
  const isGone = newSince(transcript);
  const shared = (earlier ? withSubagents(earlier) : []).filter((message) => !isGone(message));
  const before = totalTokens(shared);
  const more = (kind: keyof Tokens): number => Math.max(0, transcript.tokens[kind] - before[kind]);
  const tokens = {
    input: more("input"),
    output: more("output"),
    cacheRead: more("cacheRead"),
    cacheWrite: more("cacheWrite"),
  };
  // Some agents keep only a running total.
  const spent = shared.length === 0 ? 0 : (totalCost(shared) ?? earlier?.cost ?? 0);
  return {
    tokens: withSubagents(transcript).some((message) => message.tokens) ? tokens : null,
    cost: transcript.cost === null ? null : Math.max(0, Number((transcript.cost - spent).toFixed(8))),
  };
}
