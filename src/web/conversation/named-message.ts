import { useQuery } from "../client/queries.ts";
import { useSession } from "../session/context.ts";

/** Returns the index of the message whose id the URL gives, once that is known. */
export function useNamedMessage(conversation: string | undefined): number | null {
  const { summary, selected, params } = useSession();
  const { from } = params;
  const input = { session: summary.id, ref: selected, id: conversation, from, thinking: true, limit: 1 };
  return useQuery("conversation", from && conversation ? input : null, []).data?.[0]?.index ?? null;
}
