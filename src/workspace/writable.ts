import { WaymarkError } from "../errors.ts";
import { LONGEST_PATH } from "../git/extent.ts";
import type { ObjectStore } from "../git/objects.ts";
import { ancestors, baseName, joinPath, parentPath, type RepoPath, showPath } from "../git/path.ts";
import { GITLINK, SYMLINK, TREE } from "../git/tree-format.ts";
import { lookUp } from "../git/trees.ts";
import type { Oid } from "../ids.ts";
import type { Inquiry } from "./examine.ts";
import type { Layout, Placed } from "./layout.ts";
import { checkLength, checkSpellings, probeAt } from "./names.ts";
import { TEMPORARY } from "./scopes.ts";

export function unsafePath(path: RepoPath, reason = "lies outside the workspace's own files"): WaymarkError {
  return new WaymarkError(
    "unsafe-path",
    `the checkpoint holds ${showPath(path)}, which ${reason}`,
    "nothing was written; use another checkpoint, or restore only the paths that you need",
  );
}

/** Finds, before anything is written, whatever in `to` would stop a move halfway or send it astray. */
export async function checkWritable(
  { store, disk, scopes }: Inquiry,
  to: Layout,
  wanted: ReadonlyMap<RepoPath, Placed | null>,
): Promise<void> {
  const written = new Map<RepoPath, Set<RepoPath>>();
  for (const [path, entry] of wanted) {
    if (!entry) continue;
    checkLength(disk.root, path);
    if (entry.mode === SYMLINK && !(await isLinkTarget(store, entry.oid)))
      throw unsafePath(path, "is a symlink that no disk could hold");
    for (const step of [...ancestors(path), path]) {
      const [directory, name] = [parentPath(step), baseName(step)];
      if (step !== path && !written.has(step)) {
        const [outer, committed] = [await to.at(step), await to.file(step)];
        if ((outer && outer.mode !== GITLINK) || committed?.mode === SYMLINK || TEMPORARY.test(name))
          throw unsafePath(path);
      }
      written.set(directory, (written.get(directory) ?? new Set()).add(name));
    }
  }
  // Another spelling of an excluded directory would lead into it.
  const reserved = scopes.excluded.flatMap((path) => [...ancestors(path), path]);
  const probe = probeAt(disk.root);
  for (const [directory, names] of written) {
    const beside = reserved.filter((path) => parentPath(path) === directory).map(baseName);
    checkSpellings(directory, [...(await namesIn(store, to, directory)), ...names, ...beside], probe, names);
    await disk.pause();
  }
}

async function isLinkTarget(store: ObjectStore, blob: Oid): Promise<boolean> {
  const target = await store.readUpTo(LONGEST_PATH, blob, "blob");
  return target !== null && target.length > 0 && !target.includes(0);
}

async function namesIn(store: ObjectStore, to: Layout, directory: RepoPath): Promise<RepoPath[]> {
  const names: RepoPath[] = [];
  for (const root of [to.contents.files, to.contents.raw]) {
    const found = await lookUp(store, root, directory);
    for (const [name, { mode }] of found?.mode === TREE ? await store.tree(found.oid) : []) {
      // In `raw` a gitlink marks a deletion.
      if (mode !== GITLINK || (await to.at(joinPath(directory, name)))) names.push(name);
    }
  }
  return names;
}
