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

function Remarks({ title, remarks }: { title: string; remarks: string[] }): VNode | null {
  if (remarks.length === 0) return null;
  return (
    <>
      <h3>{title}</h3>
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

export function Handoff({ note }: { note: NonNullable<Details["handoff"]> }): VNode {
  const { summary, plan, next, learnings, failed } = note;
  return (
    <section aria-label="Hand-off note">
      <h2>Hand-off note</h2>
      {summary && <Markdown text={summary} />}
      {plan && (
        <label class="plan">
          Step {plan.step} of {plan.of}
          <progress value={plan.step} max={plan.of} />
        </label>
      )}
      <Remarks title="Next" remarks={next} />
      <Remarks title="Learned" remarks={learnings} />
      <Remarks title="Did not work" remarks={failed} />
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
    Cost: cost !== null && `$${cost.toFixed(2)}`,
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
          <h2>Usage so far</h2>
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
