import type { ConflictKind } from "../../domain/conflict-kinds.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Locator } from "../core/points.ts";
import { Session } from "../core/session.ts";
import { lagsBehind } from "../core/workspace.ts";
import { noSession } from "../core/workspaces.ts";
import { baseOf } from "../repository/behind-base.ts";
import { loadStop } from "./state.ts";
import type { Updater } from "./updater.ts";

export interface LocatedSession {
  session: Session;
  /** Where it is open on this device: around `cwd` if it is open there. */
  root: string | null;
}

/** Finds a session and where it is open. It takes no workspace lock, so that it answers while an update is running. */
export async function locate(device: Device, { cwd, session: name }: Locator): Promise<LocatedSession> {
  const { workspaces } = device;
  const here = cwd === undefined ? undefined : workspaces.rootOf(cwd);
  const record = here === undefined ? undefined : workspaces.get(here);
  if (name !== undefined) {
    const session = await Session.find(device, name);
    return { session, root: [record, ...workspaces.all()].find((open) => open?.session === session.id)?.root ?? null };
  }
  if (here === undefined)
    throw new WaymarkError("usage", "neither a directory nor a session was given", "pass `cwd` or `session`");
  const session = record && (await Session.at(device, record));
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

export async function summarise({ session, root }: LocatedSession, { running }: Updater): Promise<UpdateSummary> {
  const { timeline, anchor, device } = session;
  const stop = running ? null : await loadStop(session);
  const pending = timeline.pending().length;
  const record = root === null ? undefined : device.workspaces.get(root);
  const unfinished = pending > 0 || (record && lagsBehind(record, session));
  const checkpoint = stop?.step.checkpoint ?? null;
  return {
    session: session.id,
    base: baseOf(session),
    anchor: baseUnder(anchor).commit,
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
