// Brings a workspace's conversations up to date from the transcripts on disk.
import {
  type ConversationOnDisk,
  conversationInFile,
  EARLIER,
  loadFromDisk,
  readConversation,
  redact,
  storedAt,
  unreadReport,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import {
  type Conversations,
  conversationsIn,
  conversationsOnLine,
  currentPart,
  firstIdOf,
  idFor,
  NO_CONVERSATIONS,
  readParts,
  withOtherTurns,
  writeConversations,
} from "./collection.ts";
import { agentWorkspaceOf, lastSwitch, type TranscriptHint } from "./current.ts";
import { storeAltered, storeConversation } from "./intake.ts";
import { addMergedConversations } from "./merged-line.ts";
import { loadPart, outlineOf, turnsOf } from "./stored.ts";
import { type Survey, survey } from "./survey.ts";
import { conversationOfTranscript, type Examined, noteExamined } from "./transcripts.ts";
import { putUnsaved, type Unsaved, unsavedOf } from "./unsaved.ts";

interface Gathered {
  conversations: Conversations;
  /** Those of the position's line. */
  saved: Conversations;
  /** The transcript that the current one was read from. */
  found: ConversationOnDisk | null;
  /** For a save, the changes to write with its checkpoint. */
  changes: Change[];
}

/** Conversations that are being added to. */
interface Draft {
  current: string | null;
  parts: Map<string, Oid>;
}

export const NOTHING_GATHERED: Gathered = {
  conversations: NO_CONVERSATIONS,
  saved: NO_CONVERSATIONS,
  found: null,
  changes: [],
};

export const redacts = ({ device, root }: Workspace): boolean => device.settings.orDefaults(root).agents.redact;

/** Returns the conversations as the last look or switch left them, or else those of the position. */
async function lastKnown(workspace: Workspace, { held }: Unsaved, inParent: Conversations): Promise<Draft> {
  const { id, objects } = workspace.session;
  if (held) return { current: held.current, parts: await readParts(objects, held.tree) };
  const draft = { current: inParent.current, parts: new Map(inParent.parts) };
  // Release 1 recorded only the switch, which counts while the workspace is still at its position.
  const last = await lastSwitch(workspace);
  if (last?.session !== id || last.position !== workspace.position || last.part === currentPart(draft)) return draft;
  if (last.part === null) return { ...draft, current: null };
  const outline = await outlineOf(objects, last.part).catch(() => null);
  if (!outline) return draft;
  const current = firstIdOf(outline.origin);
  return { current, parts: draft.parts.set(current, last.part) };
}

/** Stores a transcript as the conversation `id`, or as a fork of it. */
async function add(
  workspace: Workspace,
  draft: Draft,
  found: ConversationOnDisk,
  id: string,
): Promise<{ id: string; part: Oid }> {
  const { session } = workspace;
  // A new conversation may be a fork of the current one, and then shares its first chunks.
  const similar = draft.parts.get(id) ?? currentPart(draft);
  const earlier = similar ? await outlineOf(session.objects, similar).catch(() => undefined) : undefined;
  const part = await storeConversation(session, found, redacts(workspace), earlier);
  const chosen = await idFor(session.objects, draft, id, part);
  draft.parts.set(chosen, part);
  return { id: chosen, part };
}

/** Runs `work`. Unless the disk is full it only warns of a failure, so that the files are still saved. */
async function orWarn<Result>({ call }: Workspace, work: () => Promise<Result>): Promise<Result | null> {
  try {
    return await work();
  } catch (error) {
    const { code, message } = explain(error);
    if (code === "disk-full") throw error;
    call.warn(`the agent's conversation could not be read: ${message}`);
    return null;
  }
}

/** Stores what a survey found, and returns the changes that record it. One that fails is tried again next time. */
async function addSurveyed(
  workspace: Workspace,
  draft: Draft,
  { current, story, others, passed }: Survey,
): Promise<{ found: ConversationOnDisk | null; changes: Change[] }> {
  const changes = passed.flatMap((one) => noteExamined(workspace, one));
  const store = async (one: Examined): Promise<string> => {
    const { id, part } = await add(workspace, draft, one.found, one.row.conversation);
    const turns = await turnsOf(workspace.session.objects, part);
    changes.push(...noteExamined(workspace, { ...one, row: { ...one.row, conversation: id, turns } }));
    return id;
  };
  for (const one of others) await orWarn(workspace, () => store(one));
  const ofAgent = current && (await orWarn(workspace, () => store(current)));
  const ofStory = story && (await orWarn(workspace, () => add(workspace, draft, story, firstIdOf(story.origin))));
  draft.current = ofStory?.id ?? ofAgent ?? draft.current;
  return { found: ofStory ? story : ofAgent ? (current?.found ?? null) : null, changes };
}

/** Redacts the unsaved conversations that were stored while redaction was off, and whose transcripts were not read again. */
async function redactUnsaved({ session }: Workspace, draft: Draft, saved: Conversations): Promise<void> {
  for (const id of await withOtherTurns(session.objects, saved, draft)) {
    const part = draft.parts.get(id);
    const outline = part && (await outlineOf(session.objects, part).catch(() => null));
    if (!part || !outline || outline.redacted) continue;
    const { origin, files } = await loadPart(session.objects, part);
    const clean = await Promise.all(
      files.map(async ({ name, bytes }) => ({ name, bytes: await redact(Buffer.from(bytes)) })),
    );
    draft.parts.set(id, await storeAltered(session, { origin, files: clean }, { ...outline, redacted: true }));
  }
}

const savedOnLine = ({ session, position, call }: Workspace, context: Oid | null): Promise<Conversations> =>
  conversationsOnLine(session, { context, position }, call, { onlyHere: true });

/** Warns of the lines that cannot be shown. It reads the file itself, since storing it can change their numbers. */
function reportUnread({ call }: Workspace, { origin, files, transcript }: ConversationOnDisk): void {
  const own = files.filter(({ name }) => !name.startsWith(EARLIER));
  const report = unreadReport(readConversation(loadFromDisk({ origin, files: own })).unread, storedAt(transcript));
  if (report) call.warn(report);
}

/** Adds a file that the user named to the line's conversations. Unsaved turns of the others wait for the next save. */
async function gatherFile(workspace: Workspace, parent: Oid | null, file: string): Promise<Gathered> {
  const [saved, found] = [await savedOnLine(workspace, parent), conversationInFile(agentWorkspaceOf(workspace), file)];
  const draft = { current: saved.current, parts: new Map(saved.parts) };
  const known = await conversationOfTranscript(workspace, found.origin.id);
  const { id, part } = await add(workspace, draft, found, known ?? firstIdOf(found.origin));
  reportUnread(workspace, found);
  await addMergedConversations(workspace, draft.parts);
  const unsaved = await unsavedOf(workspace);
  const { objects } = workspace.session;
  const waiting = unsaved.held && { current: id, parts: (await readParts(objects, unsaved.held.tree)).set(id, part) };
  const held = waiting && { tree: await writeConversations(objects, waiting), current: id };
  return {
    conversations: { ...draft, current: id },
    saved,
    found,
    changes: held ? putUnsaved(workspace, { ...unsaved, held }) : [],
  };
}

/**
 * Returns the workspace's conversations as they are now: those of its line, with the turns that have come since. With
 * `file`, that file is the only one that is read. `parent` is the position's context.
 */
export async function gather(
  workspace: Workspace,
  parent: Oid | null,
  { file, hinted, saving }: { file?: string; hinted?: TranscriptHint; saving: boolean },
): Promise<Gathered> {
  const { device, session, call } = workspace;
  if (file) return gatherFile(workspace, parent, file);
  const unsaved = await unsavedOf(workspace);
  const draft = await lastKnown(workspace, unsaved, await conversationsIn(session, parent, call));
  const surveyed = await orWarn(workspace, () => survey(workspace, unsaved, draft, hinted));
  const { found = null, changes = [] } = surveyed ? await addSurveyed(workspace, draft, surveyed) : {};
  if (saving) await addMergedConversations(workspace, draft.parts);
  // A context that has conversations names one of them as current, which is the one that release 1 reads.
  if (draft.current === null && saving && workspace.record.merging) [draft.current = null] = draft.parts.keys();
  const saved = draft.current === null ? NO_CONVERSATIONS : await savedOnLine(workspace, parent);
  for (const [id, part] of saved.parts) if (!draft.parts.has(id)) draft.parts.set(id, part);
  if (saving && redacts(workspace)) await redactUnsaved(workspace, draft, saved);

  const conversations = draft.current === null ? NO_CONVERSATIONS : draft;
  const isSaved = saving || (!unsaved.held && draft.current === null);
  const live = found && surveyed?.current;
  const next = {
    ...unsaved,
    held: isSaved ? null : { tree: await writeConversations(session.objects, conversations), current: draft.current },
    ...(live && {
      transcript: live.row.path,
      prompted: live.hasNewPrompt || live.row.path !== unsaved.transcript ? live.row.prompted : unsaved.prompted,
    }),
  };
  if (JSON.stringify(next) !== JSON.stringify(unsaved)) changes.push(...putUnsaved(workspace, next));
  // A save writes these with its checkpoint, which spares it a flush. If it makes none, the next look finds the same.
  if (!saving && changes.length > 0) await device.database.write(changes);
  return { conversations, saved, found, changes: saving ? changes : [] };
}
