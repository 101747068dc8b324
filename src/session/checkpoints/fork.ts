import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { type CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, SessionFact } from "../../timeline/facts.ts";
import { anchorSettings, anchorUploads, isSentWhole } from "../core/anchors.ts";
import { auditFact } from "../core/audit-fact.ts";
import { describeCheckpoint } from "../core/checkpoint.ts";
import type { Device } from "../core/device.ts";
import { sentWhole } from "../core/exact-contents.ts";
import { fetchPoint, resolveCheckpoint, type View, withView } from "../core/points.ts";
import { Session, treesOf } from "../core/session.ts";
import { redactWording, withoutSecrets } from "../core/wording.ts";
import { formsAt, outgoing } from "../outgoing/outgoing.ts";
import { baseOf } from "../repository/behind-base.ts";
import { checkName, unusedName } from "../sessions/new.ts";

interface Forked {
  session: SessionId;
  name: string;
  /** The new session's only checkpoint. */
  checkpoint: CheckpointId;
  from: CheckpointId;
}

/** Makes a new session, in the same space, whose first checkpoint has another's files and context. No workspace moves. */
export function fork(device: Device, request: Request<"fork">, call: Call): Promise<Forked> {
  return withView(device, request, call, async (view) => {
    const { session: source } = view;
    const { space } = source;
    space.membership.throwIfRevoked();
    const point = await resolveCheckpoint(view, request.ref ?? "@");
    const { anchor, context, checkpoint } = point;
    if (checkpoint.imported)
      throw new WaymarkError(
        "usage",
        "an imported conversation has no files, so no session can begin from it",
        `go on with it in a project: \`waymark resume --id ${short(checkpoint.imported.conversation)}\``,
      );
    const wanted = await withoutSecrets(device, call, "the name", request.name ?? `${source.header.name}-fork`);
    if (request.name !== undefined) await checkName(space, wanted);
    // The fork uploads its own copy of these, so that it outlives whatever is done to its source.
    await fetchPoint(source, point, call);
    if (context) await source.fetch([context], call);

    const name = await unusedName(space, wanted);
    const own = { id: SessionId.parse(randomHex(24)), name, time: device.clock.now() };
    const header = { ...source.header, ...own, base: baseOf(source) };
    const session = await Session.load(device, space, header);
    const { title, description, agent } = checkpoint;
    const forms = formsAt(source, checkpoint.id, anchor);
    // Release 1 sent what is withheld now, so the sent form is checked again.
    const { sent } = await outgoing(view, {
      contents: forms.sent,
      anchor,
      parent: sentWhole(source.baseContents(anchor)),
    });
    const draft = await redactWording(device, call, { forms: { ...forms, sent }, context, title, description, agent });
    const wording = checkpoint.autoTitled ? { title: undefined, auto: { prompt: draft.title } } : {};
    const { id, edit, changes } = describeCheckpoint(session, { parent: null, anchor }, { ...draft, ...wording });
    const audit = auditFact(device, "fork", checkpoint.id, id);
    await space.replica.commit(
      [
        {
          ...edit,
          document: header.id,
          facts: [
            { type: "anchor", anchor, token: 0 },
            ...(await anchorFactsOf(source, anchor)),
            ...(edit.facts ?? []),
            audit,
          ],
          uploads: [...anchorUploadsFor(view, anchor), ...edit.uploads],
        },
        { document: "catalogue", facts: [{ type: "session", session: header }] },
        { document: source.id, facts: [audit] },
      ],
      [...changes, ...session.localObjects.hold(treesOf(sent))],
    );
    return { session: header.id, name, checkpoint: id, from: checkpoint.id };
  });
}

/** Returns the facts that say where the source keeps an anchor in the store, so that the fork shares those blobs. */
async function anchorFactsOf({ timeline, space }: Session, { commit, pushed }: Anchor): Promise<SessionFact[]> {
  if (commit === null) return [];
  const stored = new StoredParcels(timeline, (await space.replica.catalogue()).retired);
  const copy = stored.copyOf(commit) ?? (pushed && stored.copyOf(pushed)) ?? [];
  return [...new Set([...copy, ...stored.anchorParcels({ commit, from: pushed })])].map((fact) =>
    SessionFact.parse(fact),
  );
}

/**
 * Returns the fork's anchor uploads. If the source uploaded its anchor whole, as when the remote lost it, so does the
 * fork.
 */
function anchorUploadsFor({ session, workspace }: View, anchor: Anchor): PendingUpload[] {
  const { commit } = anchor;
  if (commit && isSentWhole(session, commit)) return [{ kind: "anchor", commit, from: null }];
  return anchorUploads(anchor, anchorSettings(session, workspace?.root ?? null));
}
