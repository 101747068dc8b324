import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { partOf } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { readSpool } from "./read-spool.ts";
import { storeSegment, withSegments } from "./segments.ts";
import { type Cursor, isRunning, removeSpool, type Spool, spoolPath, spoolsIn, storeSpools } from "./spools.ts";

/**
 * Builds the `recording` part for a new checkpoint: the parent's segments, then the output since the last save. Returns
 * null if nothing is new, and the caller keeps the parent's part. A spool's cursor advances only once a checkpoint
 * holds the part, so a failed save loses no output.
 */
export async function recordingPart(workspace: Workspace): Promise<Oid | null> {
  const spools = await spoolsIn(workspace.device, workspace.root);
  if (spools.length === 0) return null;
  try {
    return await appendNewOutput(workspace, spools);
  } catch (error) {
    // Warn and let the files be saved: the parent's recording may be unreachable, or in a newer format.
    workspace.call.signal?.throwIfAborted();
    workspace.call.warn(`the new recording waits for a later save: ${explain(error).message}`);
    return null;
  }
}

async function appendNewOutput(workspace: Workspace, spools: Spool[]): Promise<Oid | null> {
  const { device, session, position, call } = workspace;
  const { redact } = device.settings.orDefaults(null).agents;
  const writer = new ObjectWriter(session.objects);
  const segments: Oid[] = [];
  const advanced: { spool: Spool; to: Cursor }[] = [];
  for (const stored of spools) {
    const running = isRunning(stored);
    if (stored.session !== session.id) {
      if (running)
        call.warn("the terminal is being recorded for another session; `waymark run` again records this one");
      continue;
    }
    const spool = await advanceIfSaved(workspace, stored);
    let reached = spool.carried;
    for await (const { events, from, to } of readSpool(spoolPath(device, spool), spool.carried, { redact, running })) {
      if (events.length === 0) continue;
      const segment = { take: spool.id, started: spool.started, after: position, size: from.size, events };
      segments.push(await storeSegment(writer, segment));
      reached = to;
    }
    if (reached !== spool.carried) advanced.push({ spool, to: reached });
    else if (!running) await removeSpool(device, spool);
    else if (spool !== stored) await storeSpools(device, [spool]);
  }
  if (segments.length === 0) return null;

  const context = (position && session.timeline.checkpoint(position)?.context) ?? null;
  const part = await withSegments(writer, await partOf(session, context, "recording", call), segments);
  const time = device.clock.now();
  await storeSpools(
    device,
    advanced.map(({ spool, to }) => ({ ...spool, offered: { part, to, time } })),
  );
  return part;
}

/** Returns the spool with `carried` advanced, if a checkpoint holds the part that the spool last offered. */
async function advanceIfSaved({ device, session }: Workspace, spool: Spool): Promise<Spool> {
  const { offered } = spool;
  if (!offered) return spool;
  for (const { context, stamp, time } of session.timeline.facts("checkpoint")) {
    if (context === null || stamp.device !== device.identity.id || time < offered.time) continue;
    if (!(await session.localObjects.holds([context]))) continue;
    if ((await session.objects.tree(context)).get("recording")?.oid === offered.part)
      return { ...spool, carried: offered.to, offered: null };
  }
  return spool;
}
