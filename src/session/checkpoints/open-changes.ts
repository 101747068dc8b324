import type { Request } from "../../api/operations.ts";
import { messageOf, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import { measure } from "../../git/objects/extent.ts";
import { showPath } from "../../git/objects/path.ts";
import { presentPart } from "../../git/objects/present-part.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { anchorId } from "../../timeline/facts.ts";
import { changesBetween } from "../../workspace/changes.ts";
import { checkSpellings, listingOf, probeAt } from "../../workspace/names.ts";
import type { ConversationCheckout } from "../conversation/checkout.ts";
import { emptyAnchor } from "../core/anchors.ts";
import type { Point } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { writeFiles } from "../reading/extract.ts";
import { fetchChangesOnly } from "../reading/without-anchor.ts";
import { chooseRoot } from "../repository/open-target.ts";
import { isEmptyOrMissing } from "../state/paths.ts";

interface OpenedChanges extends ConversationCheckout {
  session: SessionId;
  name: string;
  checkpoint: CheckpointId | null;
  path: string;
  site: "directory";
  branch: null;
  head: null;
  incomplete: { anchor: Oid; remote: string | null; cause: string; missing: string[] };
}

/**
 * Writes the files that a session added or changed into a new directory, after `error` has shown that the anchor cannot
 * be had. The directory does not become a workspace, so nothing done there can record the other files as deleted.
 */
export async function openChanges(
  session: Session,
  point: Point,
  request: Request<"open">,
  error: unknown,
  call: Call,
): Promise<OpenedChanges> {
  const { device, objects, header } = session;
  const { root } = await chooseRoot(session, request);
  if (!isEmptyOrMissing(root) || device.workspaces.get(root)) throw error;
  await fetchChangesOnly(session, [point], error, call);
  const files = await presentPart(objects, objects.emptyTree, point.contents.files);
  const raw = await presentPart(objects, objects.emptyTree, point.contents.raw);
  const contents = { files: files.trees[1], raw: raw.trees[1] };
  for (const tree of [contents.files, contents.raw]) {
    const { unsafe } = await measure(objects, tree);
    if (unsafe !== null)
      throw new WaymarkError(
        "unsafe-path",
        `the checkpoint holds ${showPath(unsafe)}, which cannot be written inside the directory`,
        "nothing was written; use another checkpoint",
      );
    await checkSpellings(listingOf(objects, tree), probeAt(root));
  }
  const nothing = emptyAnchor(objects.emptyTree);
  const layout = session.layout(contents, nothing);
  const changes = await changesBetween(objects, layout.with(session.baseContents(nothing)), layout);
  if (changes.length === 0) throw error;
  await writeFiles(session, layout, root, call);

  const [anchor, cause] = [anchorId(point.anchor), messageOf(error)];
  call.warn(
    `${root} has only the files that the session added or changed, and is not a workspace; the rest are in the commit ${short(anchor)}: ${cause}`,
  );
  return {
    session: session.id,
    name: header.name,
    checkpoint: point.position,
    path: root,
    site: "directory",
    branch: null,
    head: null,
    wip: null,
    changes,
    resume: null,
    switched: false,
    incomplete: { anchor, remote: header.remote, cause, missing: files.lacking.map(showPath) },
  };
}
