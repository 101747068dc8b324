import type { VNode } from "preact";
import type { Output } from "../../api/operations.ts";
import { capitalise, count } from "../browser/wording.ts";
import { type Query, useQuery } from "../client/queries.ts";
import { useSession } from "../session/context.ts";

type Listed = Output<"conversations">[number];

/** Returns the conversations of the selected node's line, and the one that is shown. */
export function useConversations(): { query: Query<Listed[]>; shown: Listed | undefined } {
  const { summary, selected, byId, params } = useSession();
  const query = useQuery("conversations", byId.has(selected) ? { session: summary.id, ref: selected } : null, []);
  return { query, shown: query.data?.find(({ id }) => id === params.conversation) ?? query.data?.at(-1) };
}

/** The control that shows another of the line's conversations. It is absent while there is only one. */
export function Chooser(): VNode | null {
  const { go } = useSession();
  const { query, shown } = useConversations();
  if (!query.data || query.data.length < 2) return null;
  return (
    <div class="stepper">
      <span class="muted">{query.data.length} conversations:</span>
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
