// Decides which transcripts on disk belong to a workspace, and which is current: the last to get a prompt. The last to be
// written would be wrong, because agents write to a conversation long after the user has left it.

import { existsSync, statSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { type ConversationOnDisk, findConversation, possibleTranscripts, specStoryAfter } from "../../agents/index.ts";
import { atMost } from "../../runtime/cache-size.ts";
import type { Workspace } from "../core/workspace.ts";
import { ageLimits, isKeptFromTeam, isSavedFolder } from "./belonging.ts";
import { type Conversations, NO_CONVERSATIONS } from "./collection.ts";
import { agentWorkspaceOf, isPast, lastSwitch, type TranscriptHint } from "./current.ts";
import { type Examined, examine, FILE_CLOCK_LAG_MS } from "./transcripts.ts";
import { type Unsaved, unsavedOf } from "./unsaved.ts";

export interface Survey {
  current: Examined | null;
  /** SpecStory's Markdown, if it takes the place of `current`. */
  story: ConversationOnDisk | null;
  /** The other transcripts that have gained a turn which the session must keep. */
  others: Examined[];
  /** Those that were examined, and have gained nothing to keep. */
  passed: Examined[];
}

/** The size and time of each transcript that had nothing new at its last examination, so that it is not opened again. */
const settled = new LRUCache<string, string>(atMost(100_000));

const lastPrompted = (transcripts: Examined[]): Examined | undefined =>
  transcripts.toSorted((a, b) => b.row.prompted - a.row.prompted || b.found.modified - a.found.modified)[0];

/** Says whether a transcript got a prompt after `time`, or was made since, as a fork with older prompts is. */
function isUsedAfter({ row, found }: Examined, time: number): boolean {
  if (row.prompted >= time) return true;
  return found.modified > time && (statSync(found.transcript, { throwIfNoEntry: false })?.birthtimeMs ?? 0) > time;
}

/** Examines the transcripts that have changed, and the current one. It records nothing. `stored` is what it adds to. */
export async function survey(
  workspace: Workspace,
  unsaved: Unsaved,
  stored: Conversations,
  hinted?: TranscriptHint,
): Promise<Survey> {
  if (!existsSync(workspace.root)) return { current: null, story: null, others: [], passed: [] };
  const last = await lastSwitch(workspace);
  const limits = ageLimits(workspace, !hinted && workspace.position === null && unsaved.transcript === null);
  const search = agentWorkspaceOf(workspace);
  const isPrompted = (one: Examined): boolean =>
    one.hasNewPrompt &&
    (isUsedAfter(one, unsaved.replaced) || (last?.left.some(({ transcript }) => transcript === one.row.path) ?? false));
  // A session that has no conversation yet takes up the directory's, even if that has not changed.
  const mayBeCurrent = (one: Examined): boolean =>
    isPrompted(one)
      ? one.row.prompted >= unsaved.prompted
      : stored.current === null && isUsedAfter(one, unsaved.replaced);

  const examined: Examined[] = [];
  let latest = unsaved.prompted;
  for (const { agent, file } of possibleTranscripts(search, hinted)) {
    const isCurrent = file.path === unsaved.transcript;
    const [key, stamp] = [`${workspace.device.home}\0${workspace.root}\0${file.path}`, `${file.size} ${file.modified}`];
    const couldLead = file.modified + FILE_CLOCK_LAG_MS >= latest;
    if (file.modified < limits.current && file.path !== hinted?.transcript) continue;
    if (!isCurrent) {
      if (!couldLead && file.modified < limits.other) continue;
      if (settled.get(key) === stamp && !(stored.current === null && couldLead)) continue;
      if (isPast(last, agent, file)) continue;
    }
    const found = findConversation(search, { agent, transcript: file.path });
    const one = found && (await isSavedFolder(workspace, found.origin.directory)) && (await examine(workspace, found));
    // A copy for another agent is no conversation until it gets a prompt.
    const isWaiting = !one || one.row.copy !== undefined;
    if (isWaiting || one.row.examined === one.known?.examined) settled.set(key, stamp);
    if (isWaiting || isKeptFromTeam(workspace, one.row, unsaved)) continue;
    examined.push(one);
    if (mayBeCurrent(one)) latest = Math.max(latest, one.row.prompted);
  }

  const before = examined.find(({ row, known }) => [row.path, known?.path].some((path) => path === unsaved.transcript));
  const current = lastPrompted(examined.filter(mayBeCurrent)) ?? before ?? null;
  const story = specStoryAfter(
    { ...search, isPast: (agent, file) => file.modified < limits.current || isPast(last, agent, file) },
    examined[0]?.found.modified ?? null,
  );
  // A turn that was under way when the session began counts too, but for a team it may be another branch's work.
  const isWelcome = ({ row, known }: Examined): boolean =>
    stored.parts.has(row.conversation) ||
    (workspace.session.space.record.personal &&
      (known !== undefined || (row.path === hinted?.transcript && row.prompted >= ageLimits(workspace, true).other)));
  const hasGained = (one: Examined): boolean =>
    (isPrompted(one) && isUsedAfter(one, limits.other)) ||
    (one.hasNewMessage && isWelcome(one) && (one === before || one.row.prompted >= unsaved.replaced));
  const rest = examined.filter((one) => one !== current);
  return { current, story, others: rest.filter(hasGained), passed: rest.filter((one) => !hasGained(one)) };
}

/** Finds the conversation that is going on in the workspace's directory, whichever session has stored it. */
export async function liveConversation(workspace: Workspace): Promise<ConversationOnDisk | null> {
  const unsaved = await unsavedOf(workspace);
  const { held } = unsaved;
  const stored = unsaved.transcript && held ? { ...NO_CONVERSATIONS, current: held.current } : NO_CONVERSATIONS;
  const { story, current } = await survey(workspace, unsaved, stored);
  return story ?? current?.found ?? null;
}
