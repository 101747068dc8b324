// Turns the contents of a checkout into the bytes that this device writes.
import type { CheckpointId } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { showPath } from "../../git/objects/path.ts";
import type { TreeEdits } from "../../git/objects/trees.ts";
import { type Anchor, anchorId, type Contents, sameContents } from "../../timeline/facts.ts";
import { editContents } from "../../workspace/changes.ts";
import { differingPaths } from "../../workspace/layout.ts";
import { withFilteredBytes, withheldFiles } from "../../workspace/withheld.ts";
import { type RevisionForms, sentWhole } from "./exact-contents.ts";
import type { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

interface Destination {
  position: CheckpointId | null;
  anchor: Anchor;
  contents: Contents;
  /** The snapshot that `contents` was worked out from, if there was one. */
  from?: Contents;
}

/**
 * Returns the contents to write, with withheld files passed through this device's filters. It stores the position's
 * exact form too, so that the workspace reads as clean afterwards. The position's trees must be on this device.
 */
export async function throughOwnFilters(
  workspace: Workspace,
  { position, anchor, contents, from }: Destination,
): Promise<Contents> {
  const { session } = workspace;
  const keepsFiles = from !== undefined && sameContents(from, contents);
  if (keepsFiles && position === workspace.position && anchorId(anchor) === anchorId(workspace.anchor)) return contents;
  const sent = session.contentsAt(position, anchor);
  if (position === null || !sent) return filtered(workspace, contents, anchor);
  const known = session.exact.of(position, sent);
  const forms = await carriedOver(session, position, known.derived ? sentWhole(sent) : known, anchor);
  const exact = await filtered(workspace, forms.exact, anchor);
  const derived = sameContents(forms.exact, sent);
  if (!sameContents(exact, known.exact)) await session.exact.put(position, { ...forms, exact, derived });
  if (keepsFiles) return contents;
  return !from && sameContents(contents, known.exact) ? exact : filtered(workspace, contents, anchor);
}

async function filtered(workspace: Workspace, contents: Contents, anchor: Anchor): Promise<Contents> {
  const { session, directory, call } = workspace;
  const files = await withheldFiles(session.objects, session.layout(contents, anchor));
  if (files.size === 0) return contents;
  const { scope } = await (await directory.scopeFinder(workspace.anchor.tree)).in("");
  const result = await withFilteredBytes(session.objects, scope.workTree, contents, files);
  for (const path of result.failed)
    call.warn(
      `the git filter of ${showPath(path)} failed, so the file is as git stores it; mend the filter and restore`,
    );
  return result.contents;
}

/**
 * Gives a revision that an update made the exact bytes of the checkpoint's earlier revisions, at each path that the
 * update left alone.
 */
export async function carriedOver(
  session: Session,
  checkpoint: CheckpointId,
  known: RevisionForms,
  anchor: Anchor,
): Promise<RevisionForms> {
  const { objects } = session;
  if (!sameContents(known.sent, known.exact)) return known;
  const now = session.layout(known.sent, anchor);
  const [files, raw, held]: [TreeEdits, TreeEdits, string[]] = [new Map(), new Map(), []];
  for (const earlier of session.exact.all(checkpoint).filter(({ derived }) => !derived)) {
    const [sent, exact] = [now.with(earlier.sent), now.with(earlier.exact)];
    for (const path of await differingPaths(objects, earlier.sent, earlier.exact)) {
      const [before, after] = [
        (await sent.file(path)) ?? (await sent.raw(path)),
        (await now.file(path)) ?? (await now.raw(path)),
      ];
      if (before?.oid !== after?.oid) continue;
      files.set(path, await exact.file(path));
      raw.set(path, await exact.raw(path));
      if (earlier.held.includes(path)) held.push(path);
    }
  }
  if (files.size === 0) return known;
  return { sent: known.sent, exact: await editContents(new ObjectWriter(objects), known.sent, files, raw), held };
}
