import { ChevronRight, Users } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Details } from "../../api/operations/reading.ts";
import { SCROLLS } from "../browser/focus.ts";
import { capitalise, compact, count } from "../browser/wording.ts";
import { Button } from "../components/button.tsx";
import { Dialog, openDialog } from "../components/dialog.tsx";
import { Icon } from "../components/icon.tsx";
import { Markdown } from "../components/markdown.tsx";
import { Subagent, tokensIn } from "./message.tsx";

export const dollars = (cost: number): string => (cost > 0 && cost < 0.005 ? "under $0.01" : `$${cost.toFixed(2)}`);

function Remarks({
  Heading,
  title,
  remarks,
}: {
  Heading: "h3" | "h4";
  title: string;
  remarks: string[];
}): VNode | null {
  if (remarks.length === 0) return null;
  return (
    <>
      <Heading>{title}</Heading>
      <ul class="remarks">
        {remarks.map((remark) => (
          <li key={remark}>
            <Markdown text={remark} />
          </li>
        ))}
      </ul>
    </>
  );
}

/** A hand-off note, under a heading of the given level. */
export function Handoff({ note, level = 2 }: { note: NonNullable<Details["handoff"]>; level?: 2 | 3 }): VNode {
  const [Title, Heading] = level === 2 ? (["h2", "h3"] as const) : (["h3", "h4"] as const);
  const { summary, plan, next, learnings, failed } = note;
  return (
    <section class="handoff" aria-label="Hand-off note">
      <Title>Hand-off note</Title>
      {summary && <Markdown text={summary} />}
      {plan && (
        <label class="plan">
          Step {plan.step} of {plan.of}
          <progress value={plan.step} max={plan.of} />
        </label>
      )}
      <Remarks Heading={Heading} title="Next" remarks={next} />
      <Remarks Heading={Heading} title="Learned" remarks={learnings} />
      <Remarks Heading={Heading} title="Did not work" remarks={failed} />
    </section>
  );
}

/** The hand-off note, and what the conversation has used. In a narrow window it starts folded. */
export function Overview({ details: { conversation, handoff, lines } }: { details: Details }): VNode {
  const [isOpen, setOpen] = useState(false);
  const { tokens, cost = null, subagents = [] } = conversation ?? {};
  const figures = {
    Agent: conversation && conversation.agent !== "plain" && capitalise(conversation.agent),
    Messages: conversation && count(conversation.messages),
    "Tokens in": tokens && compact(tokensIn(tokens)),
    "Of those, cached": tokens && tokens.cacheRead > 0 && compact(tokens.cacheRead),
    "Tokens out": tokens && compact(tokens.output),
    Cost: cost !== null && dollars(cost),
    "New lines by the agent": lines.agent > 0 && `${count(lines.agent)} of ${count(lines.agent + lines.person)}`,
  };
  const showSubagent = (id: string): void =>
    openDialog(
      <Dialog wide title={`Subagent ${id}`}>
        <Subagent id={id} />
      </Dialog>,
    );
  return (
    <aside class="overview" aria-label="About the conversation" {...SCROLLS}>
      <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        <Icon of={ChevronRight} class="chevron" />
        {handoff ? "Hand-off note and usage" : "Usage"}
      </button>
      {handoff && <Handoff note={handoff} />}
      {conversation && (
        <section>
          <h2>Usage up to this checkpoint</h2>
          <dl>
            {Object.entries(figures).map(
              ([name, figure]) =>
                figure && (
                  <div key={name}>
                    <dt>{name}</dt>
                    <dd>{figure}</dd>
                  </div>
                ),
            )}
          </dl>
        </section>
      )}
      {subagents.length > 0 && (
        <section>
          <h2>Subagents</h2>
          {subagents.map((id) => (
            <Button key={id} tone="quiet" icon={Users} onClick={() => showSubagent(id)}>
              {id}
            </Button>
          ))}
        </section>
      )}
    </aside>
  );
}
