import { WaymarkError } from "../../domain/errors.ts";
import { showPath } from "../../git/objects/path.ts";
import { isRegular } from "../../git/objects/tree-format.ts";
import { leafAt } from "../../git/objects/trees.ts";
import type { Contents } from "../../timeline/facts.ts";
import type { Skipped } from "../../workspace/limits.ts";
import type { Workspace } from "../core/workspace.ts";

const MARKER = /^(<{7}|>{7})( |\r?$)/m;

/** Throws if a file that the last merge left in conflict still has its markers. */
export async function refuseMarkers({ record, session }: Workspace, { files }: Contents): Promise<void> {
  const marked: string[] = [];
  for (const path of record.merging?.conflicts ?? []) {
    const entry = await leafAt(session.objects, files, path);
    const text = entry && isRegular(entry) ? (await session.objects.read(entry.oid, "blob")).toString("latin1") : "";
    if (MARKER.test(text)) marked.push(showPath(path));
  }
  if (marked.length === 0) return;
  throw new WaymarkError(
    "conflicts",
    `conflict markers are still in ${marked.join(", ")}`,
    "resolve them, or save with --force",
  );
}

export function refuseUnreadable(skipped: Skipped[]): void {
  const [first, ...others] = skipped.filter(({ kind }) => kind === "unreadable");
  if (!first) return;
  throw new WaymarkError(
    "unreadable-file",
    `${first.path}: ${first.reason}${others.length > 0 ? `, nor can ${others.length} more` : ""}`,
    "make it readable or list it in .gitignore, and save again; no checkpoint was made",
  );
}
