// The recorder (`waymark run`) appends each event to a spool file, as one line, before it shows the event. So a save
// finds all that was on the screen, and the recorder does not depend on the daemon.

import { mkdir, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { defineTable } from "../../database/table.ts";
import { codeOf, nullIfMissing } from "../../domain/errors.ts";
import { Oid, SessionId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import type { Device } from "../core/device.ts";
import { ensureOrdinary } from "../sessions/provisional.ts";
import { Size } from "./segments.ts";

/** A position in a spool: the line at the byte `offset`, after `skip` characters of its output. */
export const Cursor = z.object({ offset: z.int(), skip: z.int(), size: Size });
export type Cursor = z.infer<typeof Cursor>;

const Spool = z.object({
  id: z.string(),
  root: z.string(),
  space: SpaceId,
  session: SessionId,
  /** The recorder's process. */
  pid: z.int(),
  started: z.int(),
  /** Checkpoints hold all the output before this cursor. */
  carried: Cursor,
  /** The last part built from this spool. Once a checkpoint holds that part, `to` becomes `carried`. */
  offered: z.object({ part: Oid, to: Cursor, time: z.number() }).nullable(),
});
export type Spool = z.infer<typeof Spool>;

const keyOf = ({ root, id }: Spool): string => `${root}\0${id}`;

export const SPOOLS = defineTable({
  name: "takes",
  owner: "recording",
  scope: "workspace",
  row: Spool,
  sessionOf: ({ session }) => session,
  movedTo: ([, spool], root) => [keyOf({ ...spool, root }), { ...spool, root }],
});

export const spoolPath = (device: Device, { id }: Spool): string => join(device.home, "recordings", id);

/** Lists the spools of the workspace at `root`, oldest first. */
export async function spoolsIn(device: Device, root: string): Promise<Spool[]> {
  return (await device.table(SPOOLS).values(`${root}\0`)).sort((a, b) => a.started - b.started);
}

export function storeSpools(device: Device, spools: Spool[]): Promise<void> {
  return device.database.write(spools.map((spool) => device.table(SPOOLS).put(keyOf(spool), spool)));
}

export async function removeSpool(device: Device, spool: Spool): Promise<void> {
  await rm(spoolPath(device, spool), { force: true });
  await device.database.write([device.table(SPOOLS).delete(keyOf(spool))]);
}

/** Deletes a session's spools. A recorder that is still running goes on writing to the unlinked file. */
export async function removeSpoolsOf(device: Device, session: SessionId): Promise<void> {
  for (const spool of await device.table(SPOOLS).values())
    if (spool.session === session) await removeSpool(device, spool);
}

export function isRunning({ pid }: Spool): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

/**
 * Deletes each stopped recorder's spool that is older than `captures.keep-days`, or whose session is gone. Spools are
 * not redacted, so they must not stay for ever.
 */
export async function expireSpools(device: Device): Promise<void> {
  const oldest = device.clock.now() - device.settings.at(null).captures["keep-days"] * DAY;
  for (const spool of await device.table(SPOOLS).values()) {
    if (isRunning(spool)) continue;
    const written = (await stat(spoolPath(device, spool)).catch(nullIfMissing))?.mtimeMs ?? 0;
    if (written < oldest || !(await device.localObjectsAt(spool))) await removeSpool(device, spool);
  }
}

/** Creates a spool for a new take, and a session if there is none. The take is saved only into that session. */
export function record(
  device: Device,
  { cwd, pid, columns, rows, sharing }: Request<"record">,
  call: Call,
): Promise<{ spool: string; session: SessionId; sharedWith: string | null }> {
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = await ensureOrdinary(device, root, open, { sharing }, call);
    const { id: session, space } = workspace.session;
    const carried = { offset: 0, skip: 0, size: `${columns}x${rows}` };
    const spool = {
      id: randomHex(16),
      root,
      space: space.id,
      session,
      pid,
      started: device.clock.now(),
      carried,
      offered: null,
    };
    const path = spoolPath(device, spool);
    await storeSpools(device, [spool]);
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(path, "", { mode: 0o600 });
    return { spool: path, session, sharedWith: space.sharedWith };
  });
}
