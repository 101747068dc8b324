import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  agentNamed,
  type HookEvent,
  MAIN,
  messagesIn,
  parseHookPayload,
  titleOf,
  withoutMarks,
} from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId, Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import { countMatchingMarks } from "../../workspace/fingerprint.ts";
import { saveIn } from "../checkpoints/save.ts";
import { chunksOf } from "../conversation/chunks.ts";
import type { TranscriptHint } from "../conversation/current.ts";
import { type ContextNow, contextNow } from "../conversation/current-context.ts";
import { outlineOf } from "../conversation/stored.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";
import { checkAutosave } from "../sessions/autosave-guard.ts";
import { startSession } from "../sessions/new.ts";
import type { Capture } from "../state/captures.ts";

interface HookResult {
  capture: CaptureId | null;
  checkpoint: CheckpointId | null;
}

type CaptureDraft = Pick<Capture, "title" | "contents" | "time">;

const NOTHING: HookResult = { capture: null, checkpoint: null };
const TITLE_PREFIXES: Record<HookEvent, string> = {
  prompt: "Before a prompt to",
  turn: "After a turn of",
  exit: "On leaving",
};

/**
 * Says whether the main transcript has messages that the position's lacks. New bytes are not enough: agents write
 * bookkeeping as they exit, which is not worth a checkpoint.
 */
async function hasNewMessages({ session: { objects } }: Workspace, { part, before }: ContextNow): Promise<boolean> {
  if (part === null) return false;
  const mainChunks = async (of: Oid | null): Promise<Oid[]> => {
    const main = of && (await outlineOf(objects, of)).files.get(MAIN);
    return main ? chunksOf(objects, main) : [];
  };
  const { origin } = await outlineOf(objects, part);
  const known = new Set(await mainChunks(before));
  for (const chunk of await mainChunks(part)) {
    if (known.has(chunk)) continue;
    if (messagesIn(origin.agent, withoutMarks(await objects.read(chunk, "blob"), origin)).length > 0) return true;
  }
  return false;
}

/** Takes an `auto` capture, unless those are turned off or the newest capture or checkpoint holds the same. */
async function capture(
  workspace: Workspace,
  { title, contents, time }: CaptureDraft,
  now: ContextNow,
): Promise<CaptureId | null> {
  const { device, session, root, position } = workspace;
  if (!device.settings.orDefaults(root).captures.auto) return null;
  const last = await device.captures.latest(session.id, root);
  if (last?.parent === position && last.context === now.context && sameContents(last.contents, contents)) return null;
  // `rewind` takes the newest point that fits, so an equal checkpoint can replace this capture only if no capture is
  // newer than that checkpoint.
  const saved = position && session.timeline.checkpoint(position);
  if (saved && saved.time >= (last?.time ?? 0) && !now.isNew && sameContents(contents, workspace.saved)) return null;
  const taken = { ...workspace.capture("auto", title, contents, now.context), time };
  await device.database.write([device.captures.put(taken)]);
  device.emit({ type: "timeline", space: session.space.id, session: session.id, source: "here" });
  return taken.id;
}

async function saveOrCapture(
  workspace: Workspace,
  event: HookEvent,
  hinted: TranscriptHint,
  { saves, isReplaced }: { saves: boolean; isReplaced: boolean },
): Promise<HookResult> {
  // No title quotes a prompt: `publish` makes a commit message of it.
  const title = `${TITLE_PREFIXES[event]} ${titleOf(hinted.agent)}`;
  const { contents } = await workspace.snapshot();
  // Note the time first: reading a long transcript can take seconds, while the agent goes on working.
  const draft = { title, contents, time: workspace.device.clock.now() };
  const now = await contextNow(workspace, { hinted });
  // Saving would finish a merge that the user has yet to look at.
  const due =
    saves &&
    !workspace.record.merging &&
    (!sameContents(contents, workspace.saved) || now.hasOtherTurns || (await hasNewMessages(workspace, now)));
  if (!due) return { ...NOTHING, capture: await capture(workspace, draft, now) };
  try {
    await checkAutosave(workspace, contents, isReplaced);
    return { ...NOTHING, checkpoint: (await saveIn(workspace, { title, hinted })).id };
  } catch (error) {
    await capture(workspace, draft, now);
    throw error;
  }
}

/**
 * Handles an agent's hook: captures the files and the conversation, or saves them if `agents.autosave` says so. It
 * starts a session only if autosave is on, and in a team space only if the project is tied to it.
 */
export function hook(device: Device, { agent, event, payload }: Request<"hook">, caller: Call): Promise<HookResult> {
  const given = parseHookPayload(payload);
  if (!given)
    throw new WaymarkError("usage", "the hook was not given a directory", "run `waymark agents install` again");
  const hinted = { agent: agentNamed(agent), transcript: given.transcript };
  // Ignore the caller's signal: the hook's process exits early so as not to delay the agent, and the work must finish.
  const call = { ...caller, signal: undefined };
  const root = device.workspaces.rootOf(given.cwd);
  const { autosave } = device.settings.orDefaults(null).agents;
  const saves = autosave === event || (autosave === "turn" && event === "exit");
  const begins = autosave !== "off" && existsSync(join(root, ".git"));
  const record = device.workspaces.get(root);
  if (!begins && !record) return Promise.resolve(NOTHING);
  // Look before taking the lock, which renews the record's fingerprint.
  const isReplaced = record?.fingerprint !== undefined && countMatchingMarks(root, record.fingerprint) === 0;
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = open ?? (begins ? await startSession(device, root, { sharing: "if-tied" }, call) : null);
    return workspace ? saveOrCapture(workspace, event, hinted, { saves, isReplaced }) : NOTHING;
  });
}
