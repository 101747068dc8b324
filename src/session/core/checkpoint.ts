import { randomHex } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { CheckpointId, type Oid } from "../../domain/ids.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import type { Edit } from "../../timeline/document.ts";
import { type Anchor, anchorId, type SessionFact } from "../../timeline/facts.ts";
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
  /** Given if a hook saves it, with the prompt that is shown as its title. */
  auto?: { prompt?: string };
}

/** Returns a new checkpoint's id, and the edit and the changes that create it when passed to `Session.record`. */
export function describeCheckpoint(
  session: Session,
  {
    parent,
    anchor,
    mergedFrom = null,
  }: { parent: CheckpointId | null; anchor: Anchor; mergedFrom?: CheckpointId | null },
  { forms, title, description = "", labels = [], context = null, agent = null, auto }: Draft,
): { id: CheckpointId; edit: Edit<SessionFact> & { uploads: PendingUpload[] }; changes: Change[] } {
  const contents = forms.sent;
  const id = CheckpointId.parse(randomHex(24));
  const time = session.device.clock.now();
  const wording = {
    title: title?.trim() || dateAndTime(time),
    ...(auto && { auto: true as const }),
    ...(auto?.prompt && { prompt: auto.prompt }),
  };
  const facts: SessionFact[] = [
    { type: "checkpoint", id, parent, ...wording, time, context, agent, mergedFrom },
    { type: "revision", checkpoint: id, anchor: anchorId(anchor), contents, token: 0 },
    ...labelFacts(labels, id),
  ];
  const uploads = [
    session.revisionUpload(contents, session.contentsAt(parent, anchor) ?? session.baseContents(anchor), anchor),
    ...contextUploads(context, (parent && session.timeline.checkpoint(parent)?.context) ?? null),
  ];
  return { id, edit: { facts, texts: { [id]: description }, uploads }, changes: session.exact.add(id, forms) };
}

/** Adds a checkpoint at the workspace's position and moves there, in one durable step with `changes`. */
export async function addCheckpoint(workspace: Workspace, draft: Draft, changes: Change[] = []): Promise<CheckpointId> {
  const { session, anchor, position: parent, record } = workspace;
  const {
    id,
    edit,
    changes: kept,
  } = describeCheckpoint(session, { parent, anchor, mergedFrom: record.merging?.source }, draft);
  await workspace.update({ position: id, merging: null }, [...changes, ...kept], edit);
  workspace.accountForObjects();
  return id;
}

/** Formats a time as a default title, in the device's own time zone. */
function dateAndTime(time: number): string {
  return new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
