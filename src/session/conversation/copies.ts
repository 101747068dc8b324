// Resumes a conversation in another agent, by writing a copy as that agent's transcript. A copy is no conversation of
// the workspace until it gets a prompt, so looking at one and quitting changes nothing.

import { realpath } from "node:fs/promises";
import {
  type AgentName,
  type Copy,
  copyConversation,
  findConversation,
  type Launch,
  type Located,
  MOST_COPIED_BYTES,
  rebuildConversation,
  redact,
  resumeCommand,
  type Stored,
  titleOf,
} from "../../agents/index.ts";
import { hash } from "../../crypto/sodium.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Resumption } from "./checkout.ts";
import type { AgentPlace } from "./current.ts";
import { agentWorkspaceOf } from "./current.ts";
import { recordTranscript, removeSpareTranscripts, reuseCopy, withRebuiltTranscripts } from "./rebuilt.ts";
import { noteCopied, notePrompted, waitingCopies } from "./transcripts.ts";
import { setCurrentTranscript } from "./unsaved.ts";

interface CopyOptions {
  launch?: Launch;
  /** The hand-off note, for the model to read after the copied messages. */
  handoff?: string;
  /** Set if the conversation was stored with its secrets, and they must now go. */
  redacting?: boolean;
}

async function redacted({ origin, files }: Stored): Promise<Stored> {
  const clean = files.map(async ({ name, bytes }) => ({ name, bytes: await redact(Buffer.from(bytes)) }));
  return { origin, files: await Promise.all(clean) };
}

function warnOfShortening({ call }: AgentPlace, { turnsLeftOut, isClipped }: Copy, agent: AgentName): void {
  const losses = [
    turnsLeftOut > 0 && `${turnsLeftOut} ${turnsLeftOut === 1 ? "turn is" : "turns are"} left out of its middle`,
    isClipped && "long tool calls or messages lost their middles",
  ].filter(Boolean);
  if (losses.length > 0)
    call.warn(
      `the conversation was shortened to ${MOST_COPIED_BYTES / 1000} KB for ${titleOf(agent)}: ${losses.join(", and ")}; the original stays whole`,
    );
}

/** Writes a copy's transcript, unless one with the same messages still waits for its first prompt. */
async function transcriptFor(
  workspace: AgentPlace,
  { stored, messages }: Copy,
  agent: AgentName,
): Promise<Located | null> {
  const { device, session } = workspace;
  const copy = hash(JSON.stringify([session.id, stored.origin.directory, messages.map(({ text }) => text)]));
  const waiting = (await waitingCopies(workspace, agent)).filter(({ row }) => row.copy === copy);
  for (const { found } of waiting) if (await reuseCopy(workspace, found)) return found;
  const search = agentWorkspaceOf(workspace);
  const written = await rebuildConversation(stored, search, device.clock.now());
  const found = written && findConversation(search, { agent, transcript: written.transcript });
  if (found)
    await device.database.write([await recordTranscript(workspace, found, "copy"), noteCopied(workspace, found, copy)]);
  return written;
}

/** Returns the command that starts `agent` in a copy of `source`, or null if there is nothing to copy. */
export async function resumeInAgent(
  workspace: AgentPlace,
  source: Stored,
  agent: AgentName,
  { launch, handoff, redacting }: CopyOptions = {},
): Promise<Resumption | null> {
  const { device, root } = workspace;
  const place = { root: await realpath(root), now: device.clock.now(), handoff };
  const copy = copyConversation(redacting ? await redacted(source) : source, agent, place);
  if (!copy) return null;
  const located = await withRebuiltTranscripts(device, async () => {
    const transcript = await transcriptFor(workspace, copy, agent);
    await removeSpareTranscripts(workspace);
    return transcript;
  });
  if (!located) return null;
  warnOfShortening(workspace, copy, agent);
  return { agent, title: titleOf(agent), command: resumeCommand(located, launch), cwd: located.cwd };
}

/** Makes the copy with the agent's id `id` the current conversation, if it has had no prompt, so that it can be rewound. */
export async function takeUpCopy(workspace: Workspace, id: string): Promise<void> {
  const copy = (await waitingCopies(workspace)).find(({ found }) => found.origin.id === id);
  if (!copy) return;
  const changes = [notePrompted(workspace, copy), ...(await setCurrentTranscript(workspace, copy.found.transcript))];
  await workspace.device.database.write(changes);
}
