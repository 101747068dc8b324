// Finds the past conversations that no session holds yet.

import { setImmediate } from "node:timers/promises";
import {
  agentNamed,
  type ConversationOnDisk,
  type PastConversation,
  pastConversations,
  storedAt,
  titleOf,
  withPastConversation,
} from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import { codeOf, explain } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { firstIdOf } from "../conversation/collection.ts";
import { isUntouchedRebuild } from "../conversation/rebuilt.ts";
import type { Device } from "../core/device.ts";
import { promptLine } from "../core/wording.ts";
import { glanceAt } from "./glance.ts";
import { ERASED_CONVERSATIONS, KeptConversations } from "./kept.ts";

export type Skipped = Output<"importConversations">["skipped"][number];

export interface NewConversation {
  past: PastConversation;
  id: string;
  cwd: string;
  branch: string | null;
  title: string;
  time: number;
  /** The size of its transcript, and of all its files. */
  size: number;
  bytes: number;
}

interface Scan {
  /** The oldest first. */
  fresh: NewConversation[];
  kept: number;
  skipped: Skipped[];
}

/** Says why a file is skipped. It throws the errors that would stop every other file too. */
export function skipFor(path: string, error: unknown, call: Call): Skipped {
  call.signal?.throwIfAborted();
  const { code, message } = explain(error);
  if (code === "disk-full") throw error;
  return {
    path: storedAt(path),
    reason: codeOf(error) === "EACCES" ? "you have no permission to read it" : message.replace(storedAt(path), "it"),
  };
}

export async function scan(
  device: Device,
  request: Request<"importConversations">,
  scratch: string,
  call: Call,
): Promise<Scan> {
  const since = request.since === undefined ? 0 : Date.parse(request.since);
  const known = await KeptConversations.load(device, call);
  const result: Scan = { fresh: [], kept: 0, skipped: [] };

  const examine = async (past: PastConversation, found: ConversationOnDisk): Promise<void> => {
    // A checkpoint names its conversation as every reader of its context does, so a rebuilt transcript gets its own id.
    const [id, ids, size] = [firstIdOf(found.origin), known.idsOf(found.origin), found.files[0]?.size ?? 0];
    if (known.hasSize(id, size) || (await isUntouchedRebuild(device, past.path))) return void result.kept++;
    const glance = glanceAt(past.agent, found);
    if (!glance) return void result.skipped.push({ path: storedAt(past.path), reason: "it has no messages" });
    if (glance === "copy") return void result.kept++;
    const time = Math.max(0, Math.floor(glance.time ?? found.modified));
    if (time < since) return;
    if (await known.reaches(ids, time, glance.time !== null)) return void result.kept++;
    const erased = await Promise.all(ids.map((one) => device.table(ERASED_CONVERSATIONS).get(one)));
    if (!request.erased && erased.some(Boolean))
      return void result.skipped.push({
        path: storedAt(past.path),
        reason: "its session was erased; --erased imports it again",
      });
    const title = (await promptLine(glance.prompt)) ?? `A conversation with ${titleOf(past.agent)}`;
    const bytes = found.files.reduce((sum, file) => sum + file.size, 0);
    known.add(id, { size, time: async () => time, has: async () => false });
    result.fresh.push({ past, id, cwd: found.cwd, branch: glance.branch, title, time, size, bytes });
  };

  const wanted = pastConversations(call.env, request.agents?.map(agentNamed), (what, error) =>
    result.skipped.push(skipFor(what, error, call)),
  );
  for (const [done, past] of wanted.entries()) {
    call.signal?.throwIfAborted();
    call.progress({ step: "reading conversations", done, total: wanted.length });
    await withPastConversation({ env: call.env, scratch }, past, async (found) => found && examine(past, found)).catch(
      (error: unknown) => result.skipped.push(skipFor(past.path, error, call)),
    );
    await setImmediate();
  }
  result.fresh.sort((a, b) => a.time - b.time);
  return result;
}
