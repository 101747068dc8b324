import { WaymarkError } from "../errors.ts";
import { showPath } from "../git/path.ts";
import { isRegular } from "../git/tree-format.ts";
import { leafAt } from "../git/trees.ts";
import type { Contents } from "../timeline/facts.ts";
import type { Workspace } from "./workspace.ts";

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
