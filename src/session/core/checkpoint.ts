import { randomHex } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { CheckpointId, type Oid } from "../../domain/ids.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import type { Edit } from "../../timeline/document.ts";
import { type Anchor, anchorId, type GitState, type SessionFact, sameAnchor } from "../../timeline/facts.ts";
import { anchorSettings, anchorUploads } from "./anchors.ts";
import { contextUploads } from "./context.ts";
import type { RevisionForms } from "./exact-contents.ts";
import { labelFacts } from "./labels.ts";
import type { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

/** What a new checkpoint is made from. Its trees must be in the object store, and its wording redacted. */
interface Draft {
  /** Its files, from `outgoing`. */
  forms: RevisionForms;
  title?: string;
  description?: string;
  labels?: string[];
  context?: Oid | null;
  agent?: string | null;
  git?: GitState | null;
  /** Given if a hook saves it, with the prompt that is shown as its title. */
  auto?: { prompt?: string };
}

/**
 * Returns what other devices must get before a revision on `anchor` whose parent is `parent`: the anchor if git led to
 * it, and the parent's carried revision.
 */
export function groundwork(
  session: Session,
  { parent, anchor, isAhead }: { parent: CheckpointId | null; anchor: Anchor; isAhead: boolean },
): { facts: SessionFact[]; uploads: PendingUpload[] } {
  const { timeline } = session;
  const [facts, uploads]: [SessionFact[], PendingUpload[]] = [[], []];
  const [shared, isNew] = [timeline.anchor, !timeline.anchorById(anchorId(anchor))];
  if (!shared) return { facts, uploads };
  const isListed = [shared, ...timeline.anchorsAhead()].some((one) => sameAnchor(one, anchor));
  if (isNew || (isAhead && !isListed)) {
    facts.push({ type: "anchor", anchor, token: 0, ahead: timeline.era });
    // Version 1 does not know `ahead`, and takes the last anchor with the highest token for the session's own.
    if (timeline.era === 0) facts.push({ type: "anchor", anchor: shared, token: 0 });
  }
  if (isNew) uploads.push(...anchorUploads(anchor, anchorSettings(session, null)));
  const carried = parent && !timeline.revision(parent, anchor) && session.carried.get(parent, anchor);
  if (carried) {
    const { checkpoint, contents, partial } = carried;
    facts.push({
      type: "revision",
      checkpoint,
      anchor: anchorId(anchor),
      contents,
      token: 0,
      ...(partial && { partial }),
    });
    uploads.push(session.revisionUpload(contents, session.baseContents(anchor), anchor));
  }
  return { facts, uploads };
}

/** Returns a new checkpoint's id, and the edit and the changes that create it when passed to `Session.record`. */
export function describeCheckpoint(
  session: Session,
  {
    parent,
    anchor,
    mergedFrom = null,
    isAhead = false,
  }: { parent: CheckpointId | null; anchor: Anchor; mergedFrom?: CheckpointId | null; isAhead?: boolean },
  { forms, title, description = "", labels = [], context = null, agent = null, git = null, auto }: Draft,
): { id: CheckpointId; edit: Edit<SessionFact> & { uploads: PendingUpload[] }; changes: Change[] } {
  const contents = forms.sent;
  const id = CheckpointId.parse(randomHex(24));
  const time = session.device.clock.now();
  const first = groundwork(session, { parent, anchor, isAhead });
  const before = parent && session.timeline.checkpoint(parent);
  const wording = {
    title: title?.trim() || dateAndTime(time),
    ...(auto && { auto: true as const }),
    ...(auto?.prompt && { prompt: auto.prompt }),
  };
  const facts: SessionFact[] = [
    ...first.facts,
    { type: "checkpoint", id, parent, ...wording, time, context, agent, mergedFrom, ...(git && { git }) },
    { type: "revision", checkpoint: id, anchor: anchorId(anchor), contents, token: 0 },
    ...labelFacts(labels, id),
  ];
  const uploads = [
    ...first.uploads,
    session.revisionUpload(contents, session.contentsAt(parent, anchor) ?? session.baseContents(anchor), anchor),
    ...contextUploads(context, before?.context ?? null),
    ...(git?.packs === before?.git?.packs ? [] : contextUploads(git?.packs ?? null, before?.git?.packs ?? null)),
  ];
  return { id, edit: { facts, texts: { [id]: description }, uploads }, changes: session.exact.add(id, forms) };
}

/** Adds a checkpoint at the workspace's position and moves there, in one durable step with `changes`. */
export async function addCheckpoint(workspace: Workspace, draft: Draft, changes: Change[] = []): Promise<CheckpointId> {
  const { session, anchor, position: parent, record, isAhead } = workspace;
  const {
    id,
    edit,
    changes: kept,
  } = describeCheckpoint(session, { parent, anchor, mergedFrom: record.merging?.source, isAhead }, draft);
  await workspace.update({ position: id, merging: null }, [...changes, ...kept], edit);
  workspace.accountForObjects();
  return id;
}

/** Formats a time as a default title, in the device's own time zone. */
function dateAndTime(time: number): string {
  return new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
