import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import type { Call } from "../../runtime/call.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { short } from "../../text/short-id.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { Device } from "../core/device.ts";
import { forgetDirectoryWork } from "../core/directory-work.ts";
import { resolveRef, type View, withView } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { type Capture, newCaptureId } from "../state/captures.ts";
import type { UndoStep } from "../state/undo-log.ts";

interface Listed {
  id: CheckpointId | CaptureId;
  kind: "checkpoint" | "wip";
  title: string;
  author: string;
  time: string;
  /** The branch that it was last published to. */
  publishedTo: string | null;
}

interface DropPreview {
  /** Parents before children. */
  dropped: Listed[];
  /** The checkpoint that survives above them; null for the base. */
  parent: CheckpointId | null;
  /** This device's other workspaces whose position will fall back to `parent`. */
  workspaces: string[];
  sharedWith: string | null;
}

interface Dropped {
  dropped: (CheckpointId | CaptureId)[];
}

interface Undropped {
  restored: CheckpointId[];
  /** Those of `restored` whose files have been collected, in the store and on this device. */
  filesGone: CheckpointId[];
  /** Only in a dry run. */
  checkpoints?: Listed[];
}

type DropTarget = { kind: "line"; top: Checkpoint; checkpoints: Checkpoint[] } | { kind: "wip"; capture: Capture };

function listed(session: Session, items: (Checkpoint | Capture)[]): Listed[] {
  const branches = new Map<string, string>(
    session.timeline.facts("publish").map((fact) => [fact.checkpoint, fact.branch]),
  );
  return items.map((item) => ({
    id: item.id,
    kind: "kind" in item ? "wip" : "checkpoint",
    title: item.title,
    author: session.authorOf("kind" in item ? session.device.identity.id : item.device),
    time: new Date(item.time).toISOString(),
    publishedTo: branches.get(item.id) ?? null,
  }));
}

/** Lists what `drop` would remove. It refuses whatever `drop` would. */
export function dropPreview(device: Device, request: Request<"dropPreview">, call: Call): Promise<DropPreview> {
  return withView(device, request, call, async (view) => {
    const { session } = view;
    const target = await findDropTarget(view, request);
    const items = target.kind === "line" ? target.checkpoints : [target.capture];
    return {
      dropped: listed(session, items),
      parent: target.kind === "line" ? target.top.parent : session.timeline.surviving(target.capture.parent),
      workspaces: target.kind === "line" ? workspacesAt(session, target.checkpoints) : [],
      sharedWith: target.kind === "line" ? session.space.sharedWith : null,
    };
  });
}

/** Removes a checkpoint and its descendants, or a WIP capture, from the timeline. No file on disk changes. */
export function drop(device: Device, request: Request<"drop">, call: Call): Promise<Dropped> {
  return withView(device, request, call, async (view) => {
    const { session } = view;
    const target = await findDropTarget(view, request);
    if (target.kind === "wip") return discard(view, target.capture);
    const id = randomHex(24);
    const checkpoints = target.checkpoints.map((checkpoint) => checkpoint.id);
    await session.record(
      {
        facts: [
          { type: "drop", id, checkpoints, time: device.clock.now() },
          auditFact(device, "drop", target.top.id, target.top.parent),
        ],
      },
      await pushUndoStep(view, { kind: "drop", space: session.space.id, session: session.id, drop: id }),
    );
    return { dropped: checkpoints };
  });
}

/** Takes back every drop that removed the checkpoint, whichever device made it. */
export function undrop(device: Device, request: Request<"undrop">, call: Call): Promise<Undropped> {
  // Whoever brings a checkpoint back needs no warning that it was dropped.
  return withView(device, request, { ...call, showsWarnings: false }, async ({ session }) => {
    const { timeline } = session;
    const gone = timeline.facts("checkpoint").filter(({ id }) => timeline.isDropped(id));
    const wanted = pick("ref", request.ref, gone);
    if (!wanted)
      throw new WaymarkError(
        "not-dropped",
        `no dropped checkpoint has the id "${request.ref}"`,
        "give an id that `waymark drop` printed",
      );
    const standing = timeline.standingDrops();
    const undone = standing.filter(({ checkpoints }) => checkpoints.includes(wanted.id));
    const hidden = new Set(standing.flatMap((drop) => (undone.includes(drop) ? [] : drop.checkpoints)));
    const restored = gone.map(({ id }) => id).filter((id) => !hidden.has(id));
    for (const { id } of request.dryRun ? [] : undone) await recordUndrop(session, id, []);
    const checkpoints = listed(
      session,
      restored.flatMap((id) => timeline.checkpoint(id) ?? []),
    );
    return {
      restored,
      ...(request.dryRun && { checkpoints }),
      filesGone: await warnIfCollected(session, restored, call),
    };
  });
}

export async function takeBackDrop({ session, call }: Workspace, drop: string, changes: Change[]): Promise<void> {
  await recordUndrop(session, drop, changes);
  const { checkpoints = [] } = session.timeline.facts("drop").find(({ id }) => id === drop) ?? {};
  await warnIfCollected(session, checkpoints, call);
}

/** Returns the checkpoints whose files are neither here nor in the store, and warns of them. */
async function warnIfCollected(session: Session, checkpoints: CheckpointId[], call: Call): Promise<CheckpointId[]> {
  const { timeline, localObjects, space } = session;
  const wanted = new Set(checkpoints);
  const elsewhere = [];
  for (const owned of new StoredParcels(timeline, new Set()).owned())
    if (wanted.has(owned.checkpoint) && !(await localObjects.holds(owned.upload.roots))) elsewhere.push(owned);
  if (elsewhere.length === 0) return [];
  const [problem] = await space.sync.round(call, { push: false });
  if (problem) call.warn(`could not check that the store still has the files: ${problem.message}`);
  const stored = new StoredParcels(timeline, (await space.replica.catalogue()).retired);
  const gone = [...new Set(elsewhere.flatMap(({ checkpoint, upload }) => (stored.has(upload) ? [] : [checkpoint])))];
  if (gone.length > 0)
    call.warn(
      `the files of ${gone.map((id) => short(id)).join(", ")} are gone: \`waymark gc\` has freed them, and they come back only if another device still holds them and syncs`,
    );
  return gone;
}

async function recordUndrop(session: Session, drop: string, changes: Change[]): Promise<void> {
  const { timeline, device } = session;
  if (timeline.facts("undrop").some((fact) => fact.drop === drop)) return device.database.write(changes);
  const [top = null] = timeline.facts("drop").find(({ id }) => id === drop)?.checkpoints ?? [];
  const audit = auditFact(device, "undo", timeline.surviving(top), top, { undone: "drop" });
  const facts = [{ type: "undrop", drop } as const, audit];
  await session.record({ facts }, changes);
}

export async function takeBackDiscard(
  { device, session, call }: Workspace,
  step: Extract<UndoStep, { kind: "discard" }>,
  changes: Change[],
): Promise<void> {
  const { captures } = device;
  const kept = (await captures.list(session.id, "auto")).find(({ id }) => id === step.kept);
  if (!kept) call.warn(`the dropped capture ${short(step.wip)} has expired since, and cannot be brought back`);
  const swap = kept ? [captures.delete(kept), captures.put({ ...kept, id: step.wip, kind: "wip" })] : [];
  await writeCaptures(session, [...changes, ...swap]);
}

/** Drops a WIP capture, and keeps it as an `auto` one for `undo`. It records no fact: captures stay on the device. */
async function discard(view: View, capture: Capture): Promise<Dropped> {
  const { captures, clock } = view.session.device;
  const kept: Capture = { ...capture, id: newCaptureId(), kind: "auto", time: clock.now() };
  const step = await pushUndoStep(view, { kind: "discard", wip: capture.id, kept: kept.id });
  await writeCaptures(view.session, [captures.delete(capture), captures.put(kept), ...step]);
  if (view.workspace) await forgetDirectoryWork(view.workspace, capture.id);
  return { dropped: [capture.id] };
}

async function writeCaptures({ device, space, id }: Session, changes: Change[]): Promise<void> {
  await device.database.write(changes);
  device.emit({ type: "timeline", space: space.id, session: id, source: "here" });
}

async function pushUndoStep({ workspace }: View, step: UndoStep): Promise<Change[]> {
  if (!workspace) return [];
  const { undoLog } = workspace.device;
  return [undoLog.set(workspace.root, [...(await undoLog.steps(workspace.root)), step])];
}

async function findDropTarget(view: View, { ref, seen }: Request<"drop">): Promise<DropTarget> {
  const { session, workspace } = view;
  const point = await resolveRef(view, ref);
  if (point.kind === "base")
    throw new WaymarkError("cannot-drop", "the base cannot be dropped", "name a checkpoint from `waymark log`");
  if (point.kind === "capture") {
    if (point.capture.kind === "wip") return { kind: "wip", capture: point.capture };
    throw new WaymarkError(
      "cannot-drop",
      `${ref} is an automatic capture, which expires by itself`,
      "name a checkpoint or a WIP capture from `waymark log`",
    );
  }

  const top = point.checkpoint;
  const below = new Map([[top.id, top]]);
  // The imported checkpoints on a line do not build on each other, so only the forms of one conversation go together.
  const goesAlong = ({ parent, imported }: Checkpoint): boolean =>
    imported ? imported.conversation === top.imported?.conversation : parent !== null && below.has(parent);
  for (const checkpoint of session.timeline.checkpoints())
    if (checkpoint.id !== top.id && goesAlong(checkpoint)) below.set(checkpoint.id, checkpoint);
  const shown = seen && new Set(seen);
  const checkpoints = [...below.values()].filter(({ id }) => !shown || shown.has(id));
  if (checkpoints[0] !== top)
    throw new WaymarkError("cannot-drop", `${ref} is not the checkpoint that the preview showed`, "preview it again");

  const occupied = workspacesAt(session, checkpoints).find((root) => !workspace || root === workspace.root);
  if (occupied === undefined) return { kind: "line", top, checkpoints };
  throw new WaymarkError(
    "cannot-drop",
    `${short(top.id)} cannot be dropped while ${workspace ? "this workspace" : occupied} is at it or at one of its descendants`,
    `go elsewhere first, as with \`waymark restore ${top.parent ? short(top.parent) : "base"}\``,
  );
}

function workspacesAt({ device, timeline, id }: Session, checkpoints: Checkpoint[]): string[] {
  const ids = new Set<CheckpointId | null>(checkpoints.map((checkpoint) => checkpoint.id));
  return device.workspaces
    .all()
    .filter(({ session, position }) => session === id && ids.has(timeline.surviving(position)))
    .map(({ root }) => root);
}
