import type { ConflictKind } from "../../conflict-kinds.ts";
import { WaymarkError } from "../../errors.ts";
import { showPath } from "../../git/path.ts";
import type { CheckpointId, Oid, SessionId } from "../../ids.ts";
import { anchorId } from "../../timeline/facts.ts";
import { baseOf } from "../behind-base.ts";
import type { Device } from "../device.ts";
import type { Locator } from "../points.ts";
import { Session } from "../session.ts";
import { noSession } from "../workspaces.ts";
import { loadStop } from "./state.ts";
import { Updaters } from "./updater.ts";

export interface Site {
  session: Session;
  /** Where it is open on this device: around `cwd` if it is open there. */
  root: string | null;
}

/** Takes no turn, so that it answers while an update is at work. */
export async function locate(device: Device, { cwd, session: name }: Locator): Promise<Site> {
  const { workspaces } = device;
  const here = cwd === undefined ? undefined : workspaces.rootOf(cwd);
  const record = here === undefined ? undefined : workspaces.get(here);
  if (name !== undefined) {
    const session = await Session.find(device, name);
    return { session, root: [record, ...workspaces.all()].find((open) => open?.session === session.id)?.root ?? null };
  }
  if (here === undefined)
    throw new WaymarkError("usage", "neither a directory nor a session was given", "pass `cwd` or `session`");
  const session = record && (await workspaces.sessionAt(record));
  if (!session) throw noSession(here);
  return { session, root: here };
}

export interface UpdateSummary {
  session: SessionId;
  base: string | null;
  anchor: Oid | null;
  state: "done" | "running" | "conflicts" | "unfinished";
  done: number;
  pending: number;
  stoppedAt: { checkpoint: CheckpointId | null; title: string } | null;
  conflicts: { path: string; kind: ConflictKind }[];
}

export async function summarise({ session, root }: Site): Promise<UpdateSummary> {
  const { timeline, anchor, device } = session;
  const { running } = Updaters.of(session);
  const stop = running ? null : await loadStop(session);
  const pending = timeline.pending().length;
  const record = root === null ? undefined : device.workspaces.get(root);
  const unfinished = pending > 0 || (record && anchorId(record.anchor) !== anchorId(anchor));
  const checkpoint = stop?.step.checkpoint ?? null;
  return {
    session: session.id,
    base: baseOf(session),
    anchor: anchor.commit,
    state: running ? "running" : stop ? "conflicts" : unfinished ? "unfinished" : "done",
    done: timeline.size - pending,
    pending,
    stoppedAt: stop && {
      checkpoint,
      title: (checkpoint && timeline.checkpoint(checkpoint)?.title) ?? "Unsaved changes",
    },
    conflicts: (stop?.files ?? []).flatMap(({ path, kind, answer }) =>
      answer.decision ? [] : [{ path: showPath(path), kind }],
    ),
  };
}
