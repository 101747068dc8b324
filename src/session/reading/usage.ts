import { type Message, type Tokens, totalCost, totalTokens } from "../../agents/index.ts";
import type { Call } from "../../runtime/call.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { conversationsIn, conversationsOnLine, withOtherTurns } from "../conversation/collection.ts";
import type { Session } from "../core/session.ts";
import type { Capture } from "../state/captures.ts";
import { earlierForms } from "./conversations.ts";
import { newSince, type Transcript, transcriptIn, withSubagents } from "./transcript.ts";

/** Each is null where the agent does not record it. */
export interface Usage {
  tokens: Tokens | null;
  cost: number | null;
}

const NONE: Usage = { tokens: null, cost: null };
const rounded = (dollars: number): number => Number(dollars.toFixed(8));

function tokensBy(count: (kind: keyof Tokens) => number): Tokens {
  return {
    input: count("input"),
    output: count("output"),
    cacheRead: count("cacheRead"),
    cacheWrite: count("cacheWrite"),
  };
}

export function sumOf(usages: Usage[]): Usage {
  const counted = usages.flatMap(({ tokens }) => (tokens ? [tokens] : []));
  const costs = usages.flatMap(({ cost }) => (cost === null ? [] : [cost]));
  return {
    tokens: counted.length === 0 ? null : tokensBy((kind) => counted.reduce((sum, tokens) => sum + tokens[kind], 0)),
    cost: costs.length === 0 ? null : rounded(costs.reduce((sum, cost) => sum + cost)),
  };
}

export function totalUsage(transcript: Transcript): Usage {
  const counted = withSubagents(transcript).some(({ tokens }) => tokens);
  return { tokens: counted ? transcript.tokens : null, cost: transcript.cost && rounded(transcript.cost) };
}

/**
 * Returns the tokens and the cost that went into a checkpoint or a capture, in all its conversations. An agent that makes several attempts keeps
 * one conversation across them. So this counts from the parent or from the device's previous checkpoint, whichever
 * shares more of the conversation.
 */
export async function usageOf(session: Session, item: Checkpoint | Capture, call: Call): Promise<Usage> {
  const held = await conversationsIn(session, item.context, call);
  if (held.current === null) return NONE;
  const { timeline, device } = session;
  const saved = timeline.checkpoints();
  const previous =
    "kind" in item
      ? saved.findLast((one) => one.device === device.identity.id && one.time <= item.time)
      : saved
          .slice(
            0,
            Math.max(
              0,
              saved.findIndex(({ id }) => id === item.id),
            ),
          )
          .findLast((one) => one.device === item.device);
  const parent = item.parent ? timeline.checkpoint(item.parent) : undefined;

  const inParent = await conversationsOnLine(
    session,
    { context: parent?.context ?? null, position: item.parent },
    call,
  );
  const earlier = [inParent, await conversationsIn(session, previous?.context ?? null, call)];
  const changed = new Set([held.current, ...(await withOtherTurns(session.objects, inParent, held))]);
  const usages: Usage[] = [];
  for (const [id, part] of held.parts) {
    if (!changed.has(id)) continue;
    const forms: Transcript[] = [];
    for (const conversations of earlier) forms.push(...(await earlierForms(session, conversations, id, part)));
    usages.push(usageSince(forms, await transcriptIn(session, part)));
  }
  return sumOf(usages);
}

/** Counts from whichever of a conversation's earlier forms shares the most with it. */
function usageSince(forms: Transcript[], transcript: Transcript): Usage {
  const isGone = newSince(transcript);
  let shared: Message[] = [];
  let spent = 0;
  for (const earlier of forms) {
    const common = withSubagents(earlier).filter((message) => !isGone(message));
    // Some agents keep only a running total of the cost.
    if (common.length > shared.length) [shared, spent] = [common, totalCost(common) ?? earlier.cost ?? 0];
  }
  const [{ tokens, cost }, before] = [totalUsage(transcript), totalTokens(shared)];
  return {
    tokens: tokens && tokensBy((kind) => Math.max(0, tokens[kind] - before[kind])),
    cost: cost && Math.max(0, rounded(cost - spent)),
  };
}
