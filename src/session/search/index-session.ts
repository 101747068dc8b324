import { codeOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import { diffTrees } from "../../git/objects/trees.ts";
import { unattended } from "../../runtime/call.ts";
import type { SearchIndex } from "../../search/search-index.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { conversationsIn, NO_CONVERSATIONS } from "../conversation/collection.ts";
import { readHandoff } from "../conversation/handoff-note.ts";
import { type Session, treesOf } from "../core/session.ts";
import { indexConversation } from "./index-conversation.ts";

const MOST_PATHS = 5000;
/** The failures that trying again would not mend. */
const UNREADABLE = new Set<unknown>(["damaged-conversation", "newer-format", "object-too-large"]);

export interface Outcome {
  /** The contexts that must be fetched first, oldest first. */
  absent: Oid[];
  /** How many checkpoints hold a conversation or a note that is damaged or too new. */
  unreadable: number;
  /** It stopped early, and the next call goes on from there. */
  isPaused: boolean;
}

/** Returns false if a part of the context cannot be read. `parent` is the context whose contents are indexed already. */
async function indexContext(
  index: SearchIndex,
  session: Session,
  n: number,
  { context, agent }: Checkpoint,
  parent: Oid | null,
): Promise<boolean> {
  let isWhole = true;
  const skip = (error: unknown): null => {
    if (!UNREADABLE.has(codeOf(error))) throw error;
    isWhole = false;
    return null;
  };
  const before = await conversationsIn(session, parent, unattended).catch(() => NO_CONVERSATIONS);
  for (const [conversation, part] of (await conversationsIn(session, context, unattended)).parts) {
    const earlier = before.parts.get(conversation);
    if (part !== earlier)
      await indexConversation(index, session.objects, { checkpoint: n, conversation }, part, earlier).catch(skip);
  }
  const note = await readHandoff(session, context, unattended).catch(skip);
  const remarks = note ? [note.summary, ...note.learnings, ...note.failed, ...note.next] : [];
  await index.writer.call("finishContext", n, agent, remarks, isWhole ? "done" : "unreadable");
  return isWhole;
}

/** Lists the paths that a checkpoint changed. Null if its files are not on this device: they are not fetched for this. */
async function changedPaths(session: Session, { id, savedOn }: Checkpoint): Promise<string[] | null> {
  const { timeline, localObjects, objects } = session;
  const saved = timeline.asSaved(id);
  if (!saved || !(await localObjects.holds(treesOf(saved.contents)))) return null;
  const parent = session.contentsAt(savedOn, saved.anchor) ?? (savedOn && timeline.asSaved(savedOn)?.contents);
  const changes = parent ? await diffTrees(objects, parent.files, saved.contents.files).catch(() => null) : null;
  return changes?.slice(0, MOST_PATHS).map(({ path }) => showPath(path)) ?? null;
}

/** Brings the index into line with a session's timeline, as far as this device holds the contents. */
export async function indexSession(index: SearchIndex, session: Session, mustPause: () => boolean): Promise<Outcome> {
  const { timeline, header, localObjects } = session;
  const labels = [...timeline.labels()];
  const checkpoints = new Map<string | null, Checkpoint>(timeline.checkpoints().map((one) => [one.id, one]));
  const renamed = new Set(timeline.facts("title").map(({ checkpoint }) => checkpoint));
  const listed = [...checkpoints.values()].map(({ id, time, agent, title, autoTitled, imported, description }) => {
    const own = labels.flatMap(([label, named]) => (named === id ? [label] : []));
    // The title of an autosave or an import is a prompt, which is found as a message.
    const isPrompt = autoTitled || (imported && !renamed.has(id));
    return { id, time, agent, wording: [isPrompt ? "" : title, description, ...own] };
  });
  const key = { space: session.space.id, session: session.id };
  const undone = await index.writer.call("list", key, { name: header.name, time: header.time }, listed);
  const waiting = new Set<string>(undone.flatMap(({ id, context }) => (context === "waiting" ? [id] : [])));
  const outcome: Outcome = { absent: [], unreadable: 0, isPaused: false };
  let hasWorked = false;
  for (const { n, id, context: step, paths } of undone) {
    const checkpoint = checkpoints.get(id);
    if (!checkpoint) continue;
    if (hasWorked && mustPause()) return { ...outcome, isPaused: true };
    const { context, agent } = checkpoint;
    if (step === "unreadable") outcome.unreadable++;
    else if (step === "waiting" && context && !(await localObjects.holds([context]))) outcome.absent.push(context);
    else if (step === "waiting") {
      const parent = checkpoints.get(checkpoint.parent);
      const earlier = parent && !waiting.has(parent.id) ? parent.context : null;
      const indexed = earlier && (await localObjects.holds([earlier])) ? earlier : null;
      if (!(await indexContext(index, session, n, checkpoint, indexed))) outcome.unreadable++;
      waiting.delete(id);
      hasWorked = true;
    }
    const changed = paths === "waiting" && (await changedPaths(session, checkpoint));
    if (changed) await index.writer.call("addPaths", n, agent, changed);
  }
  return outcome;
}
