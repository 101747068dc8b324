import type { VNode } from "preact";
import type { Details } from "../../api/operations/reading.ts";
import { compact, plural } from "../browser/wording.ts";
import { tokensIn } from "../conversation/message.tsx";
import { dollars } from "../conversation/overview.tsx";
import { useSession } from "../session/context.ts";

/** The prompts that led to a node. Each links to its place in its conversation. */
export function Prompts({ details: { id, prompts } }: { details: Details }): VNode | null {
  const { url } = useSession();
  const { count, first } = prompts;
  if (count === 0) return null;
  return (
    <section aria-label="Prompts">
      <h3>{count === 1 ? "Prompt" : plural(count, "prompt")}</h3>
      {first.map(({ conversation, index, text }) => (
        <a
          key={`${conversation} ${index}`}
          class="asked"
          href={url("conversation", { at: id, conversation, message: String(index) })}
        >
          <span>{text.trim() || "A prompt with no text"}</span>
        </a>
      ))}
      {count > first.length && (
        <a href={url("conversation", { at: id })}>{plural(count - first.length, "more prompt")}</a>
      )}
    </section>
  );
}

/** What a node's turns used. Some agents record only a running total of the cost, and only now and then. */
export function Spent({ details: { cost, tokens, conversation } }: { details: Details }): VNode | null {
  const total = conversation?.cost;
  const figures = Object.entries({
    Cost: cost && dollars(cost),
    Tokens:
      tokens &&
      tokensIn(tokens) + tokens.output > 0 &&
      `${compact(tokensIn(tokens))} in · ${compact(tokens.output)} out`,
    "Conversation so far": total && total !== cost && dollars(total),
  }).filter(([, figure]) => figure);
  if (figures.length === 0) return null;
  return (
    <dl class="spent">
      {figures.map(([name, figure]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
