import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, anchorId, type Contents, type FactOf } from "../../timeline/facts.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { comparableTrees } from "../../workspace/changes.ts";
import type { Layout } from "../../workspace/layout.ts";
import type { Capture } from "../state/captures.ts";
import type { Device } from "./device.ts";
import { asCaptureIn, directoryWork } from "./directory-work.ts";
import { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

/** What the commit, branch or pull request that named a session holds. `@` stands for it. */
export interface Landing {
  checkpoint: CheckpointId;
  /** The anchor that the commit rests on, if that is known. An update may have moved the session since. */
  anchor: Anchor | undefined;
  published: FactOf<"publish"> | undefined;
}

/** Which session an operation is about: the one named, or else the one open around `cwd`. */
export interface Locator {
  cwd?: string;
  session?: string;
  /** The daemon adds this to a request when it finds the session. */
  landing?: Landing;
}

/** A session, with the caller's workspace if the session is open there. */
export interface View {
  session: Session;
  workspace: Workspace | null;
  landing?: Landing;
}

/** Runs `work` on a session. If that session is open around `cwd`, `work` also gets the workspace, under its lock. */
export async function withView<Result>(
  device: Device,
  { cwd, session: name, landing }: Locator,
  call: Call,
  work: (view: View) => Promise<Result>,
): Promise<Result> {
  const inWorkspace = (at: string): Promise<Result> =>
    device.workspaces.use(at, call, (workspace) => work({ session: workspace.session, workspace, landing }));
  if (name === undefined) {
    if (cwd === undefined)
      throw new WaymarkError("usage", "neither a directory nor a session was given", "pass `cwd` or `session`");
    return inWorkspace(cwd);
  }
  const session = await Session.find(device, name);
  const root = cwd === undefined ? undefined : device.workspaces.rootOf(cwd);
  if (cwd === undefined || root === undefined || device.workspaces.get(root)?.session !== session.id)
    return work({ session, workspace: null, landing });
  // Git may have left the session's branch since the last command.
  const isHere = (await device.workspaces.current(root, call))?.session === session.id;
  return isHere ? inWorkspace(cwd) : work({ session, workspace: null, landing });
}

/** What a REF names, with its files in their exact form. */
export type Point = { anchor: Anchor; contents: Contents; context: Oid | null; position: CheckpointId | null } & (
  | { kind: "base" }
  | { kind: "checkpoint"; checkpoint: Checkpoint }
  /** `isCopy` marks the directory's work from outside this session, which is not recorded in it. */
  | { kind: "capture"; capture: Capture; isCopy?: boolean }
);

const anchorOf = ({ session, workspace }: View): Anchor => workspace?.anchor ?? session.anchor;

/** Whether git has moved the base under this session's work, here or on any device. */
export function followsGit({ session, workspace }: View): boolean {
  return session.timeline.hasFollowedGit || !!workspace?.record.git?.led;
}

/**
 * The anchor that a point is taken on by default. With no workspace, that is where git last stood. A checkpoint that
 * lacks some of its changes there is taken as it was saved.
 */
function defaultAnchor(view: View, id: CheckpointId | null): Anchor {
  const { timeline } = view.session;
  if (!view.workspace && view.landing?.anchor) return view.landing.anchor;
  const latest = !view.workspace && timeline.hasFollowedGit && (id ?? timeline.latest()?.id);
  const anchor = (latest && timeline.revisionWithGit(latest)?.anchor) || anchorOf(view);
  const isLossy = id !== null && id !== view.workspace?.position && view.session.isPartial(id, anchor);
  return (isLossy && timeline.asSaved(id)?.anchor) || anchor;
}

/** The landing, or else the workspace's position; without a workspace, the latest checkpoint. */
function currentOf({ session, workspace, landing }: View): CheckpointId | null {
  if (landing) return landing.checkpoint;
  return workspace ? workspace.position : (session.timeline.latest()?.id ?? null);
}

/**
 * Returns the point of a checkpoint, or of the base for null. It takes the checkpoint's revision on `anchor` if there
 * is one, and otherwise its newest revision.
 */
export function pointAt(view: View, id: CheckpointId | null, anchor: Anchor = defaultAnchor(view, id)): Point {
  const { timeline } = view.session;
  if (id === null)
    return { kind: "base", position: null, anchor, contents: view.session.baseContents(anchor), context: null };
  const checkpoint = timeline.checkpoint(id);
  const contents = view.session.contentsAt(id, anchor);
  const revision = contents ? { anchor, contents } : timeline.revisions(id)[0];
  if (checkpoint && revision) {
    const { exact } = view.session.exact.of(id, revision.contents);
    return {
      kind: "checkpoint",
      checkpoint,
      position: id,
      context: checkpoint.context,
      anchor: revision.anchor,
      contents: exact,
    };
  }
  throw new WaymarkError(
    "session-incomplete",
    `the checkpoint ${short(id)} has not fully arrived`,
    "run `waymark sync`, and try again",
  );
}

/** Returns a checkpoint's point as it was saved. Any other point is that already. */
export function pointAsSaved(view: View, point: Point): Point {
  const saved = point.kind === "checkpoint" && view.session.timeline.asSaved(point.checkpoint.id);
  return saved ? pointAt(view, point.position, saved.anchor) : point;
}

/** Returns the two points whose difference is what a checkpoint or a capture itself changed. */
export function changeAt(view: View, given: Point): { point: Point; parent: Point } {
  const { session } = view;
  const parentOf = (one: Point): CheckpointId | null =>
    one.kind === "checkpoint" ? one.checkpoint.parent : one.position;
  const isLossy = [given.position, parentOf(given)].some((id) => id && session.isPartial(id, given.anchor));
  const point = followsGit(view) || isLossy ? pointAsSaved(view, given) : given;
  return { point, parent: pointAt(view, parentOf(point), point.anchor) };
}

export function pointOfCapture(view: View, capture: Capture): Point {
  const { session } = view;
  const { timeline } = session;
  // Work that was found in a clone may rest on a commit that the session never built on.
  const anchor =
    timeline.anchorById(anchorId(capture.anchor)) ?? (capture.displaced === "all" ? anchorOf(view) : capture.anchor);
  const position = [...timeline.line(capture.parent)].find(({ id }) => session.contentsAt(id, anchor))?.id ?? null;
  return { kind: "capture", capture, position, anchor, contents: capture.contents, context: capture.context };
}

/** The point of a capture that `asCaptureIn` described. */
function pointOfCopy(capture: Capture): Point {
  const { parent: position, anchor, contents } = capture;
  return { kind: "capture", capture, isCopy: true, position, anchor, contents, context: null };
}

/** The paths at which a point holds files that were ignored on this device. */
export const ignoredIn = (point: Point): RepoPath[] => (point.kind === "capture" && point.capture.ignored) || [];

export const isReservedRef = (text: string): boolean => text === "base" || text.startsWith("@");

/** Finds the point that a REF names. A REF is `base`, `@`, `@~N`, a label, or an id or a unique prefix of one. */
export async function resolveRef(view: View, ref: string): Promise<Point> {
  const { timeline, device, id: session } = view.session;
  if (ref === "base") return pointAt(view, null);
  const back = /^@(?:~(\d*))?$/.exec(ref);
  if (back) {
    const steps = back[1] === undefined ? 0 : Number(back[1] || 1);
    const line = [...timeline.line(currentOf(view))];
    if (steps <= line.length) return pointAt(view, line[steps]?.id ?? null);
    throw unknownRef(
      `${ref} goes back past the base: this line has ${line.length} checkpoint${line.length === 1 ? "" : "s"}`,
    );
  }
  const labelled = timeline.labels().get(ref);
  if (labelled) return pointAt(view, labelled);
  const found = pick<Checkpoint | Capture>("ref", ref, [
    ...timeline.checkpoints(),
    ...(await device.captures.list(session)),
  ]);
  if (found) return "kind" in found ? pointOfCapture(view, found) : pointAt(view, found.id);
  const { workspace } = view;
  const work = workspace && pick("ref", ref, await directoryWork(device, workspace.root));
  const copy = work && (await asCaptureIn(workspace, work));
  if (copy) return pointOfCopy(copy);
  const kept = ref.length >= 4 ? (await device.keptWork.list()).find(({ id }) => id.startsWith(ref)) : undefined;
  if (kept)
    throw new WaymarkError(
      "unknown-ref",
      `the capture ${ref} is kept for ${kept.root}`,
      "run the command in that directory",
    );
  const elsewhere = ref.length >= 4 ? (await device.captures.list()).find(({ id }) => id.startsWith(ref)) : undefined;
  if (elsewhere) {
    throw new WaymarkError(
      "unknown-ref",
      `the capture ${ref} belongs to another session`,
      `run \`waymark open ${short(elsewhere.session)}\` first`,
    );
  }
  const dropped = ref !== "" && timeline.facts("checkpoint").some(({ id }) => id.startsWith(ref));
  throw unknownRef(
    dropped ? `the checkpoint ${ref} was dropped` : `there is no checkpoint, capture or label "${ref}" in this session`,
  );
}

function unknownRef(message: string): WaymarkError {
  return new WaymarkError(
    "unknown-ref",
    message,
    "see `waymark log --all`; `waymark sync` fetches what other devices saved",
  );
}

export async function resolveCheckpoint(view: View, ref: string): Promise<Extract<Point, { kind: "checkpoint" }>> {
  const point = await resolveRef(view, ref);
  if (point.kind === "checkpoint") return point;
  const hint =
    point.kind === "base" ? "name a checkpoint from `waymark log`" : "restore it and save, to make a checkpoint of it";
  throw new WaymarkError(
    "not-a-checkpoint",
    point.kind === "base" ? "the base is not a checkpoint" : `${ref} is a capture, not a checkpoint`,
    hint,
  );
}

/** Brings a point's files to this device. A capture's are here already. */
export function fetchPoint(session: Session, point: Point, call: Call): Promise<void> {
  return session.fetchContents(
    point.kind === "capture" ? session.baseContents(point.anchor) : point.contents,
    point.anchor,
    call,
  );
}

/** The trees whose difference is what changed from one point to another. */
export async function treesBetween(view: View, from: Point, to: Point, call: Call): Promise<[Oid, Oid]> {
  return comparableTrees(view.session.objects, await fetchLayout(view, from, call), await fetchLayout(view, to, call));
}

export async function fetchLayout({ session }: View, point: Point, call: Call): Promise<Layout> {
  await fetchPoint(session, point, call);
  return session.layout(point.contents, point.anchor);
}
