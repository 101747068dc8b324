import type { Details, Tokens } from "../../api/operations/reading.ts";
import type { Lines } from "../terminal/terminal.ts";
import { columns, plural } from "../terminal/text.ts";

export const number = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",");
export const dollars = (cost: number): string => `$${cost.toFixed(cost > 0 && cost < 0.1 ? 4 : 2)}`;

function tokensText({ input, output, cacheRead, cacheWrite }: Tokens): string {
  const cached =
    cacheRead + cacheWrite > 0 ? `, cache ${number(cacheRead)} read and ${number(cacheWrite)} written` : "";
  return `${number(input)} in, ${number(output)} out${cached}`;
}

/** Describes a checkpoint's conversation, lines written, tokens, cost, recording and hand-off. */
export function detailLines({ lines, tokens, cost, conversation, handoff, recording }: Details): Lines {
  const rows: string[][] = [];
  const add = (label: string, ...texts: (string | false | null | undefined)[]): void => {
    for (const [at, text] of texts.filter(Boolean).entries()) rows.push([at === 0 ? label : "", text || ""]);
  };
  if (conversation) {
    const { agent, messages, newMessages, subagents } = conversation;
    add("Conversation", `${agent}, ${plural(messages, "message")}, ${newMessages} of them new`);
    add("Subagents", subagents.join(", "));
    add("Lines", `${number(lines.agent)} by the agent, ${number(lines.person)} by the person`);
    add("Tokens", tokens && tokensText(tokens));
    add("Cost", cost !== null && `${dollars(cost)}, of ${dollars(conversation.cost ?? cost)} so far`);
  }
  add("Recording", recording && "`waymark play` replays it");
  if (handoff) {
    add("Summary", ...handoff.summary.split("\n"));
    add("Plan", handoff.plan && `step ${handoff.plan.step} of ${handoff.plan.of}`);
    add("Learned", ...handoff.learnings);
    add("Failed", ...handoff.failed);
    add("Next", ...handoff.next);
  }
  return rows.length > 0 ? ["", columns(rows)] : [];
}
