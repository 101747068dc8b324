// A take is one run of `waymark run`. The recorder appends its events to a spool file, a line each, before it shows
// them. So a save finds all that was on the screen, and the recorder does not depend on the daemon.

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
import { startSession } from "../sessions/new.ts";
import { Size } from "./segments.ts";

/** A place in a spool: the line at the byte `offset`, after `skip` characters of its output. */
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
  /** Checkpoints hold all before this. */
  carried: Cursor,
  /** The part that was last made, which counts as carried once a checkpoint turns out to hold it. */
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

/** Oldest first. */
export async function spoolsIn(device: Device, root: string): Promise<Spool[]> {
  return (await device.table(SPOOLS).values(`${root}\0`)).sort((a, b) => a.started - b.started);
}

export function storeSpools(device: Device, takes: Spool[]): Promise<void> {
  return device.database.write(takes.map((take) => device.table(SPOOLS).put(keyOf(take), take)));
}

export async function removeSpool(device: Device, take: Spool): Promise<void> {
  await rm(spoolPath(device, take), { force: true });
  await device.database.write([device.table(SPOOLS).delete(keyOf(take))]);
}

/** A recorder that is still running goes on writing to a file that has no name. */
export async function removeSpoolsOf(device: Device, session: SessionId): Promise<void> {
  for (const take of await device.table(SPOOLS).values()) if (take.session === session) await removeSpool(device, take);
}

export function isRunning({ pid }: Spool): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

/** A spool is not redacted, so one that no save took goes when a capture of its age would, or with its session. */
export async function expireSpools(device: Device): Promise<void> {
  const oldest = device.clock.now() - device.settings.at(null).captures["keep-days"] * DAY;
  for (const take of await device.table(SPOOLS).values()) {
    if (isRunning(take)) continue;
    const written = (await stat(spoolPath(device, take)).catch(nullIfMissing))?.mtimeMs ?? 0;
    if (written < oldest || !(await device.localObjectsAt(take))) await removeSpool(device, take);
  }
}

/** Begins a take, and a session if there is none. The take belongs to that session, and goes into no other. */
export function record(
  device: Device,
  { cwd, pid, columns, rows }: Request<"record">,
  call: Call,
): Promise<{ spool: string; session: SessionId; sharedWith: string | null }> {
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = open ?? (await startSession(device, root, {}, call));
    const { id: session, space } = workspace.session;
    const carried = { offset: 0, skip: 0, size: `${columns}x${rows}` };
    const take = {
      id: randomHex(16),
      root,
      space: space.id,
      session,
      pid,
      started: device.clock.now(),
      carried,
      offered: null,
    };
    const spool = spoolPath(device, take);
    await storeSpools(device, [take]);
    await mkdir(dirname(spool), { recursive: true, mode: 0o700 });
    await writeFile(spool, "", { mode: 0o600 });
    return { spool, session, sharedWith: space.sharedWith };
  });
}
