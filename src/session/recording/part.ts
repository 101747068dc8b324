import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { partOf } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { readSpool } from "./read-spool.ts";
import { storeSegment, withSegments } from "./segments.ts";
import { type Cursor, isRunning, removeSpool, type Spool, spoolPath, spoolsIn, storeSpools } from "./spools.ts";

/**
 * The `recording` part of a checkpoint saved now: the parent's, and then what was recorded since the last save.
 * Null when nothing is new, and the parent's part stands. Nothing is used up unless a checkpoint comes to hold it.
 */
export async function recordingPart(workspace: Workspace): Promise<Oid | null> {
  const takes = await spoolsIn(workspace.device, workspace.root);
  if (takes.length === 0) return null;
  try {
    return await extended(workspace, takes);
  } catch (error) {
    // The files matter more. The parent's recording may be out of reach, or of a newer format.
    workspace.call.signal?.throwIfAborted();
    workspace.call.warn(`the new recording waits for a later save: ${explain(error).message}`);
    return null;
  }
}

async function extended(workspace: Workspace, takes: Spool[]): Promise<Oid | null> {
  const { device, session, position, call } = workspace;
  const { redact } = device.settings.orDefaults(null).agents;
  const writer = new ObjectWriter(session.objects);
  const segments: Oid[] = [];
  const advanced: { take: Spool; to: Cursor }[] = [];
  for (const stored of takes) {
    const running = isRunning(stored);
    if (stored.session !== session.id) {
      if (running)
        call.warn("the terminal is being recorded for another session; `waymark run` again records this one");
      continue;
    }
    const take = await settled(workspace, stored);
    let reached = take.carried;
    for await (const { events, from, to } of readSpool(spoolPath(device, take), take.carried, { redact, running })) {
      if (events.length === 0) continue;
      const segment = { take: take.id, started: take.started, after: position, size: from.size, events };
      segments.push(await storeSegment(writer, segment));
      reached = to;
    }
    if (reached !== take.carried) advanced.push({ take, to: reached });
    else if (!running) await removeSpool(device, take);
    else if (take !== stored) await storeSpools(device, [take]);
  }
  if (segments.length === 0) return null;

  const context = (position && session.timeline.checkpoint(position)?.context) ?? null;
  const part = await withSegments(writer, await partOf(session, context, "recording", call), segments);
  const time = device.clock.now();
  await storeSpools(
    device,
    advanced.map(({ take, to }) => ({ ...take, offered: { part, to, time } })),
  );
  return part;
}

/** The take, moved on if a checkpoint holds what it last offered. */
async function settled({ device, session }: Workspace, take: Spool): Promise<Spool> {
  const { offered } = take;
  if (!offered) return take;
  for (const { context, stamp, time } of session.timeline.facts("checkpoint")) {
    if (context === null || stamp.device !== device.identity.id || time < offered.time) continue;
    if (!(await session.localObjects.holds([context]))) continue;
    if ((await session.objects.tree(context)).get("recording")?.oid === offered.part)
      return { ...take, carried: offered.to, offered: null };
  }
  return take;
}
