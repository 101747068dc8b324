// Git filters other than LFS. Waymark cannot know what one does, so it treats each as if it encrypted.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Oid } from "../../domain/ids.ts";
import { withScratchIndex } from "../objects/index-file.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { pathsAsInput, type RepoPath, showPath, splitPaths } from "../objects/path.ts";
import type { Entry } from "../objects/tree-format.ts";
import type { Git } from "../process/git.ts";

/** Returns the filter that a value of the attribute `filter` names, or null for none and for LFS. */
export function opaqueFilter(value = "unspecified"): string | null {
  return ["unspecified", "unset", "set", "", "lfs"].includes(value) ? null : value;
}

/**
 * Stores what `filter` makes of a blob at `path`. Null if the filter fails or is not set up: git itself would then
 * store the blob as it is, unless the filter is marked as required.
 */
export function runCleanFilter(
  git: Git,
  store: ObjectStore,
  { path, blob, filter }: { path: RepoPath; blob: Oid; filter: string },
): Promise<Oid | null> {
  return withScratchIndex(git, store, [], async (isolated, directory) => {
    // The work tree may no longer have the attribute that the blob was saved under.
    const attributes = join(directory, "attributes");
    await writeFile(attributes, `* filter=${filter}\n`);
    const { status, stdout } = await isolated
      .with({ [`filter.${filter}.required`]: "true", "core.attributesFile": attributes })
      .attempt(["hash-object", "-w", "--stdin", `--path=${showPath(path)}`], { input: await store.read(blob, "blob") });
    return status === 0 ? Oid.parse(stdout.toString().trim()) : null;
  });
}

/** Returns the filter of each of `paths` that has one, going by the given `.gitattributes` files alone. */
export async function filtersUnder(
  store: ObjectStore,
  attributeFiles: Map<RepoPath, Entry>,
  paths: RepoPath[],
): Promise<Map<RepoPath, string>> {
  const texts = await Promise.all([...attributeFiles.values()].map(({ oid }) => store.read(oid, "blob")));
  const filters = new Map<RepoPath, string>();
  if (!texts.some((text) => /filter=(?!lfs\s)/.test(text.toString("latin1")))) return filters;
  const answer = await withScratchIndex(store.git, store, attributeFiles, (git) =>
    git.run(["check-attr", "--cached", "--stdin", "-z", "filter"], { input: pathsAsInput(paths) }),
  );
  const fields = splitPaths(answer);
  for (const [at, path] of paths.entries()) {
    const filter = opaqueFilter(fields[at * 3 + 2]);
    if (filter) filters.set(path, filter);
  }
  return filters;
}
