import * as z from "zod";
import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid, SessionId } from "../../domain/ids.ts";
import { checkDelivered, importPack, packRange } from "../../git/packs/packs.ts";
import { thinPack } from "../../git/packs/thin-pack.ts";
import type { Call } from "../../runtime/call.ts";
import { PendingUpload } from "../../sync/replica.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";
import { type Anchor, anchorId, SessionFact, SessionHeader } from "../../timeline/facts.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { recordCopy } from "../agent-settings/authors.ts";
import { anchorUploads, fetchAnchor } from "../core/anchors.ts";
import type { Device } from "../core/device.ts";
import { Session, treesOf } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { withoutSecrets } from "../core/wording.ts";
import { type Copy, outgoingCopy } from "../outgoing/copy.ts";
import { exactRevisions, warnOfHeld } from "../outgoing/exact-copy.ts";
import { describeReaders } from "../sessions/choose-space.ts";
import { unusedName } from "../sessions/new.ts";

export type Frames = AsyncGenerator<Uint8Array>;

const Manifest = z.object({
  header: SessionHeader,
  facts: z.array(SessionFact),
  texts: z.record(z.string(), z.string()),
  /** One pack follows for each. Trees are packed against `from`. */
  packs: z.array(z.object({ cargo: PendingUpload, from: z.array(Oid) })),
});
type Manifest = z.infer<typeof Manifest>;

/** Which form of each revision a copy has. */
type Form = "sent" | "exact";

export interface Copied {
  session: SessionId;
  name: string;
  space: string;
  checkpoints: number;
}

/**
 * Builds the manifest of a copy, and fetches the objects that it lists. The copy has the surviving checkpoints as they
 * stand, without dropped ones, earlier wordings or captures.
 */
async function describe(session: Session, form: Form, call: Call): Promise<Manifest> {
  const { timeline, localObjects, header } = session;
  // Commits were checked for secrets only if they were saved in a team, so a copy for a team has none.
  const checkpoints = timeline.checkpoints().map((one) => (form === "sent" ? withoutPacks(one) : one));
  // The oldest revision comes first, since that is the one that a checkpoint counts as saved with.
  const recorded = checkpoints.flatMap(({ id }) =>
    timeline
      .revisions(id)
      .reverse()
      .map((revision) => ({ id, ...revision })),
  );
  const exact = form === "exact" ? await exactRevisions(session, recorded, call) : new Map<never, never>();
  const revisions = recorded.map((revision) => ({ ...revision, contents: exact.get(revision) ?? revision.contents }));
  const used = new Set(revisions.map(({ anchor }) => anchorId(anchor)));
  const earlier = [...new Map(timeline.facts("anchor").map(({ anchor }) => [anchorId(anchor), anchor])).values()];
  const ahead = new Set(timeline.anchorsAhead().map(anchorId));
  const anchors: Anchor[] = [
    ...earlier.filter((anchor) => anchorId(anchor) !== anchorId(session.anchor) && used.has(anchorId(anchor))),
    session.anchor,
  ];
  const packs: Manifest["packs"] = [];
  for (const anchor of anchors) {
    await fetchAnchor(session, anchor, call);
    const range = anchor.commit && (await localObjects.anchorRange(anchor.commit));
    for (const part of range ? [...(range.from ? [{ commit: range.from, from: null }] : []), range] : [])
      packs.push({ cargo: { kind: "anchor", ...part }, from: [] });
  }
  const current = new Set([
    ...revisions.map(({ contents }) => `${contents.files},${contents.raw}`),
    ...checkpoints.flatMap(({ context, git }) => [context, git?.packs]),
  ]);
  const sent = new Set<string>();
  for (const { upload } of new StoredParcels(timeline, new Set()).owned()) {
    if (!current.has(upload.roots.join()) || sent.has(upload.roots.join())) continue;
    await session.fetch(upload.roots, call);
    const ground = anchors.some(({ tree }) => tree === upload.ground[0]) ? upload.ground : [];
    packs.push({ cargo: { ...upload, ground }, from: sent.has(upload.parent.join()) ? upload.parent : ground });
    sent.add(upload.roots.join());
  }
  for (const [{ id, anchor }, contents] of exact) {
    const [roots, ground] = [treesOf(contents), session.baseContents(anchor)];
    if (sent.has(roots.join())) continue;
    const parentId = timeline.checkpoint(id)?.parent;
    const parent =
      revisions.find((one) => one.id === parentId && anchorId(one.anchor) === anchorId(anchor))?.contents ?? ground;
    const from = treesOf(sent.has(treesOf(parent).join()) ? parent : ground);
    packs.push({ cargo: session.revisionUpload(contents, parent, anchor), from });
    sent.add(roots.join());
  }
  // The copy has leases of its own, so its tokens start again.
  const facts = [
    ...anchors.map((anchor) => ({
      type: "anchor",
      anchor,
      token: 0,
      ...(anchor !== session.anchor && ahead.has(anchorId(anchor)) && { ahead: 0 }),
    })),
    ...checkpoints.map((checkpoint) => ({
      ...checkpoint,
      type: "checkpoint",
      auto: checkpoint.auto || undefined,
      // A prompt must not become a title, which `publish` would make a commit message of.
      ...(checkpoint.autoTitled && { title: "Autosave", prompt: checkpoint.title }),
    })),
    ...revisions.map(({ id, anchor, contents, partial }) => ({
      type: "revision",
      ...(partial && { partial }),
      checkpoint: id,
      anchor: anchorId(anchor),
      contents,
      token: 0,
    })),
    ...timeline.facts("commits"),
    ...timeline.facts("landed"),
    ...checkpoints.flatMap(({ id, auto, autoTitled, title }) =>
      auto && !autoTitled ? [{ type: "title", checkpoint: id, title }] : [],
    ),
    ...[...timeline.labels()].map(([label, checkpoint]) => ({ type: "label", label, checkpoint })),
  ].map((fact) => SessionFact.parse(fact));
  const base = timeline.facts("anchor").findLast((fact) => fact.base !== undefined)?.base ?? header.base;
  const texts = Object.fromEntries(checkpoints.map(({ id, description }) => [id, description]));
  return { header: { ...header, base }, facts, texts, packs };
}

function withoutPacks(checkpoint: Checkpoint): Checkpoint {
  const { git } = checkpoint;
  return git?.packs ? { ...checkpoint, git: { ...git, packs: null, needs: [git.head] } } : checkpoint;
}

/** Yields a session as frames: the manifest, and then each pack, which an empty frame ends. */
export async function* framesOf(session: Session, form: Form, call: Call): Frames {
  const manifest = await describe(session, form, call);
  yield encodeJson(manifest);
  for (const [at, { cargo: upload, from }] of manifest.packs.entries()) {
    const { objects } = session;
    yield* upload.kind === "anchor"
      ? packRange(objects.git, upload, objects)
      : thinPack(objects, { roots: upload.roots, from });
    yield new Uint8Array();
    call.progress({ step: "copying", done: at + 1, total: manifest.packs.length });
  }
}

export function badExport(cause: string): WaymarkError {
  return new WaymarkError(
    "bad-export",
    cause,
    "export the session again, and copy the whole file; nothing was imported",
  );
}

/** Makes a new session of the frames, in one durable step once all of them have come. */
export async function receive(
  device: Device,
  space: Space,
  frames: Frames,
  secrets: Copy["secrets"],
  call: Call,
): Promise<Copied> {
  space.membership.throwIfRevoked();
  const next = async (): Promise<Uint8Array> => {
    const frame = await frames.next();
    if (frame.done) throw badExport("the file is cut short");
    return frame.value;
  };
  async function* pack(): Frames {
    for (let frame = await next(); frame.length > 0; frame = await next()) yield frame;
  }
  const manifest = decodeJson(Manifest, await next());
  if (!manifest) throw badExport("the file's list of contents is malformed");
  const name = await unusedName(space, await withoutSecrets(device, call, "the name", manifest.header.name));
  const header = { ...manifest.header, id: SessionId.parse(randomHex(24)), name };
  const localObjects = await device.localObjects(space.id, header);
  const { objects } = localObjects;

  const [changes, uploads]: [Change[], PendingUpload[]] = [[], []];
  const whole = new Set([objects.emptyTree]);
  const ranges = new Map<Oid, Oid | null>();
  for (const { cargo: item, from } of manifest.packs) {
    await importPack(objects, pack());
    const tree = item.kind === "anchor" ? await objects.treeOf(item.commit) : null;
    const roots = item.kind === "trees" ? item.roots : tree && [tree];
    if (!roots || !from.every((base) => whole.has(base))) throw badExport("the file lacks a part of the session");
    await checkDelivered(objects, { roots, from });
    for (const root of roots) whole.add(root);
    changes.push(...localObjects.hold(roots));
    if (item.kind === "trees") uploads.push(item);
    else if (tree && !(await localObjects.anchorRange(item.commit)))
      changes.push(...localObjects.holdAnchor({ commit: item.commit, from: item.from }, tree));
    if (item.kind === "anchor") ranges.set(item.commit, item.from ?? ranges.get(item.commit) ?? null);
  }
  const anchors = manifest.facts
    .flatMap((fact) => (fact.type === "anchor" ? anchorUploads(fact.anchor, device.settings.at(null)) : []))
    .map((item) => (item.kind === "anchor" && ranges.get(item.commit) !== item.from ? { ...item, from: null } : item));
  changes.push(recordCopy(device, header.id, manifest.facts));
  const copy = await outgoingCopy(
    await Session.load(device, space, header),
    { ...manifest, uploads, changes, secrets },
    call,
  );
  const { facts, texts } = copy;
  // A log entry's size is limited, so a long session is split into several updates. The catalogue's comes last.
  const edits = [];
  for (let at = 0; at < facts.length; at += 500) {
    const part = facts.slice(at, at + 500);
    edits.push({ facts: part, uploads: at === 0 ? [...anchors, ...copy.uploads] : [] });
  }
  for (const [id, text] of Object.entries(texts)) if (text !== "") edits.push({ texts: { [id]: text } });
  await space.replica.commit(
    [
      ...edits.map((edit) => ({ ...edit, document: header.id })),
      { document: "catalogue", facts: [{ type: "session", session: header }] },
    ],
    copy.changes,
  );
  if (space.sharedWith) call.warn(`the copy is in ${describeReaders(device, space)}`);
  return { session: header.id, name, space: space.name, checkpoints: Object.keys(texts).length };
}

/** Copies a session into another space. Later changes to either copy do not reach the other. */
export async function share(device: Device, request: Request<"share">, call: Call): Promise<Copied> {
  const [session, space] = [await Session.find(device, request.session), await device.spaces.find(request.space)];
  if (session.space === space)
    throw new WaymarkError(
      "same-space",
      `"${session.header.name}" is in ${space.name} already`,
      "name another space; `waymark spaces` lists them",
    );
  const { personal } = space.record;
  const frames = framesOf(session, personal ? "exact" : "sent", call);
  const copied = await receive(device, space, frames, request.secrets, call).finally(() => frames.return(null));
  if (!personal) warnOfHeld(session, call);
  return copied;
}
