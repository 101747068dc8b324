import type { Change } from "../../database/database.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId, Oid } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { sameEntry } from "../../git/objects/tree-format.ts";
import { mapInBatches } from "../../runtime/batches.ts";
import { unattended } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, type Contents, type SessionFact, sameContents } from "../../timeline/facts.ts";
import type { FileChange } from "../../workspace/changes.ts";
import { aroundGuarded } from "../../workspace/guarded-files.ts";
import { differingPaths, Layout } from "../../workspace/layout.ts";
import type { Capture } from "../state/captures.ts";
import { type Merging, TimelineLocation } from "../state/workspace-record.ts";
import { ignoredHeldFiles } from "./exact-contents.ts";
import { leaveMerge, mergeLeftIn } from "./left-merges.ts";
import { throughOwnFilters } from "./own-filters.ts";
import type { Workspace } from "./workspace.ts";

export interface CheckoutPlan {
  /** The command, for the WIP capture's title and for `undo`. */
  action: string;
  position: CheckpointId | null;
  anchor: Anchor;
  /**
   * The files to write. If they are not the position's own, their objects must be on this device already, and they will
   * show as unsaved changes.
   */
  contents: Contents;
  /** The snapshot that `contents` was worked out from, if there was one. */
  from?: Contents;
  /** The paths of the ignored files in `contents`. Their bytes are written, and stay out of checkpoints. */
  ignored?: RepoPath[];
  /** The unsaved files in `contents` come from a capture or an undo step, so the user may have ignored them since. */
  wasCaptured?: boolean;
  /** Paths at and under which even the user's own version of a guarded file gives way to `contents`. */
  replacing?: RepoPath[];
  merging?: Merging | null;
  /** Whether `undo` can take this back. */
  undoable: boolean;
  /** The kind of capture that unsaved work becomes: `wip` by default, and `auto` if that work is not being set aside. */
  leaving?: Capture["kind"];
  /** Describes the capture of what is left, for work that is not this session's. Null if none is needed. */
  setAside?(held: Contents, ignored: RepoPath[]): Promise<Capture | null>;
  /** Returns the context of the work that is left, for its capture and for `undo`. Called once, and never in a dry run. */
  context?(): Promise<Oid | null>;
  dryRun?: boolean;
  /** Recorded in the same durable step as the new position. */
  changes?: Change[];
  facts?: SessionFact[];
  /** Runs once the files are written, to update git's `HEAD` and index. */
  afterWriting?(): Promise<void>;
}

export interface CheckoutResult {
  /** The capture of the unsaved work that was left. */
  wip: CaptureId | null;
  changes: FileChange[];
}

/**
 * Makes the workspace's files and position those of `plan`. No other code changes a workspace's files. One durable
 * write holds the capture of what is about to be overwritten, the new position and the journal entry, so after a crash
 * the checkout either never began or can be finished.
 */
export async function checkOut(workspace: Workspace, plan: CheckoutPlan): Promise<CheckoutResult> {
  const { device, session, call } = workspace;
  const { position, anchor, contents, from, dryRun } = plan;
  await session.fetchContents(session.contentsAt(position, anchor) ?? session.baseContents(anchor), anchor, call);
  const keepsFiles = from && sameContents(from, contents) && plan.action !== "open";
  const write = (): Promise<CheckoutResult> => writeFiles(workspace, plan);
  if (dryRun || keepsFiles) return write();
  return device.features.reduce(
    (inner, { aroundCheckout }) => (aroundCheckout ? () => aroundCheckout(workspace, inner) : inner),
    write,
  )();
}

async function writeFiles(workspace: Workspace, plan: CheckoutPlan): Promise<CheckoutResult> {
  const { device, session, directory, call, root } = workspace;
  const { action, position, anchor } = plan;
  await directory.make();
  const current = plan.from ?? (await workspace.snapshot()).contents;
  const contents = await throughOwnFilters(workspace, plan);
  const withheld = [...directory.withheld, ...(await ignoredHeldFiles(workspace, position))];
  const write = await aroundGuarded(session.objects, { from: current, to: contents }, withheld, plan.replacing ?? []);
  const [from, to] = [workspace.layout(write.from), workspace.layout(write.to, anchor)];
  const basis = workspace.basis(from);
  const origin = device.workspaces.bind(workspace.record, session, call);
  const context = plan.dryRun ? null : ((await plan.context?.()) ?? null);
  const merging = plan.merging === undefined ? await mergeLeftIn(session, position, contents) : plan.merging;
  const left: { contents: Contents; wip: Capture | null; begun: boolean } = {
    contents: current,
    wip: null,
    begun: false,
  };

  const changesIndex = plan.afterWriting !== undefined;
  const protection = plan.dryRun
    ? basis.overrides
    : await directory.protectionBeforeWrite(basis, { to, changesIndex }, call);
  const returning = plan.wasCaptured && !plan.dryRun ? await unsavedArrivals(workspace, plan, current, contents) : [];
  const ignoredWritten = [
    ...new Set([
      ...(plan.ignored ?? []),
      ...(await directory.privateAmong(basis, returning, protection.shielded, call)),
    ]),
  ];

  const captureOf = async (held: Contents, ignored: RepoPath[]): Promise<Capture | null> => {
    if (plan.setAside) return plan.setAside(held, ignored);
    if (sameContents(held, origin.saved) || sameContents(held, contents)) return null;
    const kind = sameContents(held, current) ? (plan.leaving ?? "wip") : "wip";
    const displaced = action === "open" && ignored.length > 0 ? "ignored" : undefined;
    return { ...origin.capture(kind, `Unsaved work before ${action}`, held, context), ignored, displaced };
  };

  const secure = async (held: Contents): Promise<void> => {
    if (left.begun && sameContents(held, left.contents)) return;
    const changes = left.begun ? [] : [...(plan.changes ?? [])];
    const swept = await differingPaths(session.objects, current, held);
    const ignored = await directory.privateAmong(basis, swept, protection.shielded, call);
    const toGuard = [...withheld, ...(await replacedAmong(ignored, from.with(held), to)), ...ignoredWritten];
    const arrivals = { ...basis.overrides, ...(await directory.withGuards(basis, protection, toGuard, call)) };
    const capture = await captureOf(held, ignored);
    if (capture) changes.push(device.captures.put(capture));
    if (capture) changes.push(...leaveMerge(origin, held));
    const wip = capture?.kind === "wip" ? capture : left.wip;
    if (plan.undoable) {
      const steps = (await device.undoLog.steps(root)).slice(0, left.begun ? -1 : undefined);
      const step = {
        kind: "move",
        action,
        place: TimelineLocation.parse(origin.record),
        contents: held,
        context,
        wip: wip?.id ?? null,
        ignored,
        ignoredWritten,
        result: contents,
      } as const;
      changes.push(device.undoLog.set(root, [...steps, step]));
    }
    const moving = { from: held, ...from.ground, to: to.contents };
    const edit = !left.begun && plan.facts?.length ? { facts: plan.facts } : undefined;
    await workspace.throwIfErased();
    await workspace.update({ position, anchor, merging, moving, arrivals }, changes, edit);
    Object.assign(left, { contents: held, wip, begun: true });
  };

  const order = { to, changesIndex, keep: workspace.callerDirectory, secure: plan.dryRun ? null : secure };
  const changes = await directory.write(basis, order, call).catch((error: unknown) => {
    throw left.begun ? unfinished(error) : error;
  });
  if (plan.dryRun) return { wip: null, changes };
  await plan.afterWriting?.();
  await markFinished(workspace, to);
  return { wip: left.wip?.id ?? null, changes };
}

/**
 * Lists the files that the checkout writes and that its position does not have. It lists none if the checkout takes back
 * the last one and nothing has changed since, because then only Waymark's rules can have come to ignore them.
 */
async function unsavedArrivals(
  workspace: Workspace,
  { position, anchor }: CheckoutPlan,
  current: Contents,
  contents: Contents,
): Promise<RepoPath[]> {
  const { device, session, root } = workspace;
  const last = (await device.undoLog.steps(root)).at(-1);
  if (
    last?.kind === "move" &&
    last.result &&
    sameContents(last.result, current) &&
    sameContents(last.contents, contents)
  )
    return [];
  const { exact } = session.exact.of(position, session.contentsAt(position, anchor) ?? session.baseContents(anchor));
  const unsaved = await differingPaths(session.objects, exact, contents);
  return replacedAmong(unsaved, workspace.layout(contents, anchor), workspace.layout(current));
}

/** Returns those of `paths` whose file `to` replaces or removes. */
async function replacedAmong(paths: RepoPath[], held: Layout, to: Layout): Promise<RepoPath[]> {
  const isReplaced = await mapInBatches(paths, async (path) => {
    const file = await held.at(path);
    return file !== null && !sameEntry(file, await to.at(path));
  });
  return paths.filter((_, at) => isReplaced[at]);
}

function unfinished(error: unknown): WaymarkError {
  const { code, message } = explain(error);
  const hint = "nothing is lost: fix that, and the next command here finishes writing the files";
  return new WaymarkError(code, `only some of the files were written: ${message}`, hint, { cause: error });
}

async function markFinished(workspace: Workspace, written: Layout): Promise<void> {
  const basis = workspace.basis(workspace.layout(workspace.saved));
  await workspace.update({
    arrivals: await workspace.directory.overridesAfterWrite(basis, written, workspace.call),
    moving: null,
  });
}

/** Finishes the checkout that the journal names. Edits made to its paths in the meantime are captured first. */
export async function finishInterrupted(workspace: Workspace): Promise<void> {
  const { device, session, directory, call, record } = workspace;
  if (!record.moving) return;
  const { from, anchor, found, to } = record.moving;
  const [before, after] = [new Layout(session.objects, from, { anchor, found }), workspace.layout(to)];
  const basis = workspace.basis(before);
  const secure = async (held: Contents): Promise<void> => {
    if (await isBetween(workspace, held, before, after)) return;
    const changed = await differingPaths(session.objects, after.contents, held);
    const ignored = await directory.privateAmong(basis, changed, record.arrivals.shielded, call);
    const capture = workspace.capture("wip", "Unsaved work from an interrupted restore", held);
    await device.database.write([device.captures.put({ ...capture, ignored })]);
  };
  try {
    await directory.write(basis, { to: after, secure }, call);
    await markFinished(workspace, after);
  } catch (error) {
    // Background work never gives up on the checkout, because it has no user to warn.
    if (explain(error).code === "disk-full" || call === unattended) throw unfinished(error);
    // Drop the journal entry, or every later command would fail here. What was not written shows as unsaved changes.
    // The checkout may have consumed a WIP capture, so the work that it was writing becomes one again.
    const ignored = record.arrivals.guarded.map(([path]) => path);
    const capture = sameContents(to, workspace.saved)
      ? null
      : { ...workspace.capture("wip", "Unsaved work that was being restored", to), ignored };
    await workspace.update({ moving: null }, capture ? [device.captures.put(capture)] : []);
    const next = capture ? `what it was writing is kept as ${short(capture.id)}` : "run it again";
    call.warn(`an interrupted restore could not be finished: ${explain(error).message}; ${next}`);
  }
}

/** Whether each path of `held` matches `before` or `after`. If so, it has no edit that needs a capture. */
async function isBetween(workspace: Workspace, held: Contents, before: Layout, after: Layout): Promise<boolean> {
  const { objects } = workspace.session;
  const fromAfter = new Set(await differingPaths(objects, held, after.contents));
  return !(await differingPaths(objects, held, before.contents)).some((path) => fromAfter.has(path));
}
