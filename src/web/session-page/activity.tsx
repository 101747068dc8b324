import {
  Anchor,
  GitFork,
  GitMerge,
  History,
  type IconNode,
  Play,
  Activity as Pulse,
  RefreshCw,
  Rewind,
  Trash2,
  Undo2,
  Upload,
} from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { auditSentence } from "../../text/audit-sentence.ts";
import { short } from "../../text/short-id.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Icon } from "../components/icon.tsx";
import { Empty, Unanswered } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { When } from "../components/text.tsx";
import { useSession } from "../session/context.ts";
import { offerToBringBack } from "../session/drop.tsx";
import { BASE } from "../session/lineage.ts";

const PAGE = 100;

/** Each action's icon, by the first word of its name. */
const ICONS = new Map<string, IconNode>([
  ["restore", History],
  ["rewind", Rewind],
  ["resume", Play],
  ["undo", Undo2],
  ["continue", Play],
  ["drop", Trash2],
  ["expire", Trash2],
  ["collect", Trash2],
  ["update", RefreshCw],
  ["anchor", Anchor],
  ["fork", GitFork],
  ["merge", GitMerge],
  ["publish", Upload],
]);

type AuditEvent = Output<"audit">[number];

/** One end of an event. A checkpoint that is no longer in the graph is named, and not linked. */
function End({ event, end }: { event: AuditEvent; end: "from" | "to" }): VNode {
  const { byId, url } = useSession();
  const [id, title] = [event[end], event[`${end}Title`]];
  if (id === null) return <a href={url("history", { at: BASE })}>the base</a>;
  if (byId.has(id)) return <a href={url("history", { at: id })}>{title}</a>;
  return title === null ? <code>{short(id)}</code> : <q>{title}</q>;
}

function Event({ event }: { event: AuditEvent }): VNode {
  const { locator, byId } = useSession();
  const task = useTask();
  const { action, author, device, time, from } = event;
  const icon = ICONS.get(action.replace(/-.*/, "")) ?? Pulse;
  const bringBack = (ref: string): void => task.run((options) => offerToBringBack({ locator }, ref, options));
  return (
    <li>
      <span class={`emblem ${action === "drop" ? "rose" : ""}`}>
        <Icon of={icon} />
      </span>
      <span class="grow">
        <strong>{author}</strong>{" "}
        {auditSentence(event).map((part) =>
          typeof part === "string" ? part : <End key={part.end} event={event} end={part.end} />,
        )}
        <small>
          <When time={time} /> on {device}
        </small>
      </span>
      {(action === "drop" || action === "expire") && from && !byId.has(from) && (
        <Button busy={task.busy} onClick={() => bringBack(from)}>
          Bring back
        </Button>
      )}
    </li>
  );
}

export function Activity(): VNode {
  const { summary } = useSession();
  const query = useQuery("audit", { session: summary.id }, [`timeline:${summary.id}`]);
  const [limit, setLimit] = useState(PAGE);
  if (!query.data) return <Unanswered query={query} what="the activity" />;
  if (query.data.length === 0) {
    return (
      <Empty icon={Pulse} title="No activity yet">
        <p>
          Each restore, rewind, drop, fork, merge, update and publication is listed here, with who made it and when.
        </p>
      </Empty>
    );
  }
  const events = [...query.data.entries()].reverse();
  return (
    <div class="scroller sheet">
      <div class="measure">
        <section class="card" aria-label="Audit events">
          <ul class="listing">
            {events.slice(0, limit).map(([at, event]) => (
              <Event key={at} event={event} />
            ))}
          </ul>
        </section>
        {events.length > limit && <Button onClick={() => setLimit(limit + PAGE)}>Show older events</Button>}
      </div>
    </div>
  );
}
