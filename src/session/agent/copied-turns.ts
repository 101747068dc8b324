// A rewind may reach the turns that a conversation has from another agent's. The checkpoints and captures of that time
// hold only the originals, so those decide which files go back.
import { type Message, originalsOfRemoved } from "../../agents/index.ts";
import type { Conversations } from "../conversation/collection.ts";
import type { Workspace } from "../core/workspace.ts";
import { listOf } from "../reading/conversations.ts";
import { transcriptIn } from "../reading/transcript.ts";
import type { Cut } from "./files-before.ts";

/**
 * Returns the same cut in the conversation that first had the removed turns, and the originals of all of those. If no
 * turn is copied, or the line no longer has the originals, it returns `cut` itself.
 */
export async function cutInOriginal(
  { session, call }: Workspace,
  conversations: Conversations,
  cut: Cut,
): Promise<{ cut: Cut; originals: Message[] }> {
  if (!cut.gone.some(({ copied }) => copied)) return { cut, originals: [] };
  const cuts: Cut[] = [];
  for (const { id } of await listOf(session, conversations, call)) {
    const part = conversations.parts.get(id);
    if (!part || id === cut.id) continue;
    const { messages } = await transcriptIn(session, part);
    const gone = originalsOfRemoved([...cut.kept, ...cut.gone], cut.kept.length, messages);
    if (gone[0]) cuts.push({ id, kept: messages.slice(0, messages.indexOf(gone[0])), gone });
  }
  const [first] = cuts.sort((a, b) => (a.gone[0]?.time ?? 0) - (b.gone[0]?.time ?? 0));
  // If the first removed turn's original is gone, a later original would keep that turn's files.
  const asked = cut.gone.find(({ role }) => role === "user")?.time ?? Number.POSITIVE_INFINITY;
  return {
    cut: first && (first.gone[0]?.time ?? 0) <= asked ? first : cut,
    originals: cuts.flatMap(({ gone }) => gone),
  };
}
