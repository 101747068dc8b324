// A take is one run of `waymark run`. The recorder appends its events to a spool file, a line each, before it shows
// them. So a save finds all that was on the screen, and the recorder does not depend on the daemon.
import { mkdir, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import type { Call } from "../../call.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { codeOf, nullIfMissing } from "../../errors.ts";
import { Oid, SessionId, SpaceId } from "../../ids.ts";
import { type Change, Table } from "../../store/database.ts";
import type { Device } from "../device.ts";
import { begin } from "../new.ts";
import { Size } from "./segments.ts";

const DAY = 86_400_000;

/** A place in a spool: the line at the byte `offset`, after `skip` characters of its output. */
export const Cursor = z.object({ offset: z.int(), skip: z.int(), size: Size });
export type Cursor = z.infer<typeof Cursor>;

const Take = z.object({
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
export type Take = z.infer<typeof Take>;

const tableOf = (device: Device): Table<Take> => new Table(device.database, "takes", Take);
const keyOf = ({ root, id }: Take): string => `${root}\0${id}`;

export const spoolOf = (device: Device, { id }: Take): string => join(device.options.home, "recordings", id);

/** Oldest first. */
export async function takesIn(device: Device, root: string): Promise<Take[]> {
  return (await tableOf(device).values(`${root}\0`)).sort((a, b) => a.started - b.started);
}

export function storeTakes(device: Device, takes: Take[]): Promise<void> {
  return device.database.write(takes.map((take) => tableOf(device).put(keyOf(take), take)));
}

export async function movedTakes(device: Device, from: string, root: string): Promise<Change[]> {
  const table = tableOf(device);
  return (await takesIn(device, from)).flatMap((take) => [
    table.delete(keyOf(take)),
    table.put(keyOf({ ...take, root }), { ...take, root }),
  ]);
}

export async function removeTake(device: Device, take: Take): Promise<void> {
  await rm(spoolOf(device, take), { force: true });
  await device.database.write([tableOf(device).delete(keyOf(take))]);
}

/** A recorder that is still running goes on writing to a file that has no name. */
export async function removeTakesOf(device: Device, session: SessionId): Promise<void> {
  for (const take of await tableOf(device).values()) if (take.session === session) await removeTake(device, take);
}

export function isRunning({ pid }: Take): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

/** A spool is not redacted, so one that no save took goes when a capture of its age would, or with its session. */
export async function expireTakes(device: Device): Promise<void> {
  const oldest = device.clock.now() - device.settings.at(null).captures["keep-days"] * DAY;
  for (const take of await tableOf(device).values()) {
    if (isRunning(take)) continue;
    const written = (await stat(spoolOf(device, take)).catch(nullIfMissing))?.mtimeMs ?? 0;
    if (written < oldest || !(await device.holdingsAt(take))) await removeTake(device, take);
  }
}

/** Begins a take, and a session if there is none. The take belongs to that session, and goes into no other. */
export function record(
  device: Device,
  { cwd, pid, columns, rows }: { cwd: string; pid: number; columns: number; rows: number },
  call: Call,
): Promise<{ spool: string; session: SessionId; sharedWith: string | null }> {
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.turn(root, call, async (open) => {
    const workspace = open ?? (await begin(device, root, {}, call));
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
    const spool = spoolOf(device, take);
    await storeTakes(device, [take]);
    await mkdir(dirname(spool), { recursive: true, mode: 0o700 });
    await writeFile(spool, "", { mode: 0o600 });
    return { spool, session, sharedWith: space.sharedWith };
  });
}
