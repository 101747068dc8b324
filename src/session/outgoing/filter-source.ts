import type { Oid } from "../../domain/ids.ts";
import { ancestors, joinPath, parentPath, type RepoPath } from "../../git/objects/path.ts";
import { type Entry, isRegular } from "../../git/objects/tree-format.ts";
import { filtersUnder, runCleanFilter } from "../../git/repository/filters.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Rules } from "../../git/repository/rules.ts";
import { mapInBatches } from "../../runtime/batches.ts";
import type { Layout } from "../../workspace/layout.ts";
import type { View } from "../core/points.ts";
import { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";

/** A git filter other than LFS, at one path. */
export interface Filter {
  name: string;
  /** Stores what git would commit for a blob. Null if the filter fails or is not set up. */
  clean(blob: Oid): Promise<Oid | null>;
}

/** Finds the filters of `paths`: by the workspace's rules if there is one, or else by the attributes in `layout`. */
export async function filtersOf(
  { session, workspace }: View,
  layout: Layout,
  paths: RepoPath[],
): Promise<Map<RepoPath, Filter>> {
  if (paths.length === 0) return new Map();
  return workspace ? inWorkspace(workspace, paths) : inLayout(session, layout, paths);
}

async function inWorkspace(
  { session, directory, anchor }: Workspace,
  paths: RepoPath[],
): Promise<Map<RepoPath, Filter>> {
  const finder = await directory.scopeFinder(anchor.tree);
  const rulesOf = async (path: RepoPath): Promise<{ rules: Rules; inner: RepoPath }> => {
    const { prefix, workTree } = (await finder.in(parentPath(path))).scope;
    return { rules: workTree.rules, inner: prefix === "" ? path : path.slice(prefix.length + 1) };
  };
  const filters = new Map<RepoPath, Filter>();
  await mapInBatches(paths, async (path) => {
    const { rules, inner } = await rulesOf(path);
    const name = (await rules.conversion(inner)).opaqueFilter;
    if (!name || rules.onlySmudges(name)) return;
    filters.set(path, {
      name,
      clean: (blob) => runCleanFilter(rules.git, session.objects, { path: inner, blob, filter: name }),
    });
  });
  return filters;
}

async function inLayout(session: Session, layout: Layout, paths: RepoPath[]): Promise<Map<RepoPath, Filter>> {
  const attributeFiles = new Map<RepoPath, Entry>();
  for (const directory of new Set(["", ...paths.flatMap(ancestors)])) {
    const path = joinPath(directory, ".gitattributes");
    const entry = await layout.at(path);
    if (entry && isRegular(entry)) attributeFiles.set(path, entry);
  }
  const filters = new Map<RepoPath, Filter>();
  for (const [path, name] of await filtersUnder(session.objects, attributeFiles, paths)) {
    const clean = async (blob: Oid): Promise<Oid | null> => {
      // A nested repository's filter of the same name may have another key than the project's.
      const repository = (await layout.file(path)) && (await cloneOf(session));
      return repository && runCleanFilter(repository.git, session.objects, { path, blob, filter: name });
    };
    filters.set(path, { name, clean });
  }
  return filters;
}

/** Finds a repository in which a session of the same project is open, in any space. */
async function cloneOf({ device, header }: Session): Promise<Repository | null> {
  for (const record of device.workspaces.all()) {
    if ((await Session.at(device, record))?.header.project !== header.project) continue;
    const repository = await Repository.at(device.git, record.root).catch(() => null);
    if (repository?.format === header.format) return repository;
  }
  return null;
}
