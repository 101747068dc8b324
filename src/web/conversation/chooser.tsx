import type { VNode } from "preact";
import type { Output } from "../../api/operations.ts";
import { capitalise, count } from "../browser/wording.ts";
import { type Query, type Topic, useQuery } from "../client/queries.ts";
import { useSession } from "../session/context.ts";

type Listed = Output<"conversations">[number];

interface Conversations {
  query: Query<Listed[]>;
  /** Whether the workspace has yet to answer. */
  isLoading: boolean;
  shown: Listed | undefined;
  /** The shown conversation as the selected node has it. */
  saved: Listed | undefined;
  /** How many of the shown conversation's last messages no checkpoint holds. */
  unsaved: number;
  /** Whether the workspace has turns that are not shown, because they do not follow on from the chosen checkpoint's. */
  hasOtherTurns: boolean;
  /** Where to ask for the messages, and the topics on which the answer depends. */
  source: { session: string; ref?: string; cwd?: string };
  topics: Topic[];
}

/**
 * Returns the conversations of the selected node's line, and the one that is shown. At the workspace's position they
 * include its unsaved turns.
 */
export function useConversations(): Conversations {
  const { summary, cwd, selected, position, byId, params } = useSession();
  const atNode = { session: summary.id, ref: selected };
  const inWorkspace = cwd !== undefined && selected === position ? { session: summary.id, cwd } : null;
  const topics: Topic[] = [`timeline:${summary.id}`, `workspace:${summary.id}`];
  const stored = useQuery("conversations", byId.has(selected) ? atNode : null, []);
  const live = useQuery("conversations", inWorkspace, topics);
  const isCut = stored.data?.some(({ id, messages }) => {
    const now = live.data?.find((one) => one.id === id);
    return !now || now.messages - now.newMessages < messages;
  });
  const isAnswered = live.data !== undefined && (!byId.has(selected) || stored.data !== undefined);
  // A link to a checkpoint shows that checkpoint's turns, even those that the workspace has rewound since.
  const isLive = inWorkspace !== null && isAnswered && !(params.at && isCut);
  const isLoading = inWorkspace !== null && !live.data && !live.error;
  const query = isLive || isLoading ? live : stored;
  const shown = query.data?.find(({ id }) => id === params.conversation) ?? query.data?.at(-1);
  return {
    query,
    isLoading,
    shown,
    saved: stored.data?.find(({ id }) => id === shown?.id),
    unsaved: (isLive && shown?.newMessages) || 0,
    hasOtherTurns: !isLive && !!live.data?.some(({ newMessages }) => newMessages > 0),
    source: isLive ? inWorkspace : atNode,
    topics: isLive ? topics : [],
  };
}

/** The control that shows another of the line's conversations. It is absent while there is only one. */
export function Chooser(): VNode | null {
  const { go } = useSession();
  const { query, shown } = useConversations();
  if (!query.data || query.data.length < 2) return null;
  return (
    <div class="stepper">
      <span class="muted">
        Conversation {query.data.findIndex(({ id }) => id === shown?.id) + 1} of {query.data.length}
      </span>
      <select
        aria-label="Conversation"
        value={shown?.id}
        onChange={(event) => go("conversation", { conversation: event.currentTarget.value }, { replace: true })}
      >
        {query.data.toReversed().map(({ id, agent, title, turns, current }) => (
          <option key={id} value={id}>
            {`${title || "No prompt"} (${capitalise(agent)}, ${count(turns)} ${turns === 1 ? "turn" : "turns"}${current ? ", current" : ""})`}
          </option>
        ))}
      </select>
    </div>
  );
}
