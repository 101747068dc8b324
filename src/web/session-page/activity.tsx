import { Anchor, GitFork, History, type IconNode, Activity as Pulse, RefreshCw, Rewind, Trash2, Undo2 } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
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

/** How to show each action. `about` says which end of the event, if any, the sentence names. */
const ACTIONS = new Map<string, { icon: IconNode; verb: string; about?: "from" | "to" }>([
  ["restore", { icon: History, verb: "restored", about: "to" }],
  ["restore-files", { icon: History, verb: "restored the files of", about: "to" }],
  ["restore-paths", { icon: History, verb: "restored some files of", about: "to" }],
  ["restore-conversation", { icon: History, verb: "restored the conversation of", about: "to" }],
  ["rewind", { icon: Rewind, verb: "rewound to", about: "to" }],
  ["rewind-files", { icon: Rewind, verb: "rewound the files to", about: "to" }],
  ["rewind-conversation", { icon: Rewind, verb: "rewound the conversation at", about: "to" }],
  ["undo", { icon: Undo2, verb: "undid a step, back to", about: "to" }],
  ["continue", { icon: History, verb: "continued at", about: "to" }],
  ["drop", { icon: Trash2, verb: "dropped", about: "from" }],
  ["expire", { icon: Trash2, verb: "dropped, as its retention period had ended,", about: "from" }],
  ["collect", { icon: Trash2, verb: "freed the stored files of", about: "from" }],
  ["update", { icon: RefreshCw, verb: "began an update from the base" }],
  ["anchor", { icon: Anchor, verb: "chose another anchor" }],
  ["fork", { icon: GitFork, verb: "forked a session from", about: "from" }],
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
  const { action, author, device, time, from, to } = event;
  const { icon, verb, about } = ACTIONS.get(action) ?? { icon: Pulse, verb: action, about: "to" };
  const bringBack = (ref: string): void => task.run((options) => offerToBringBack({ locator }, ref, options));
  return (
    <li>
      <span class={`emblem ${action === "drop" ? "rose" : ""}`}>
        <Icon of={icon} />
      </span>
      <span class="grow">
        <strong>{author}</strong> {verb} {about && <End event={event} end={about} />}
        <small>
          <When time={time} /> on {device}
          {about === "to" && from !== to && (
            <>
              , from <End event={event} end="from" />
            </>
          )}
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
        <p>Each restore, rewind, drop, fork and update is listed here, with who made it and when.</p>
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
