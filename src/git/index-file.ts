import { randomUUID } from "node:crypto";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { Oid } from "../ids.ts";
import type { Git } from "./git.ts";
import type { ObjectStore } from "./objects.ts";
import { ancestors, pathsAsInput, type RepoPath, splitPaths } from "./path.ts";
import { type Entry, GITLINK, parseMode } from "./tree-format.ts";

/** What an index tracks. */
export class IndexListing {
  readonly paths = new Set<RepoPath>();
  readonly directories = new Set<RepoPath>();
  readonly gitlinks = new Set<RepoPath>();
  /** Entries whose file git was told not to look at: `assume-unchanged`, `skip-worktree`, a sparse checkout. */
  readonly frozen = new Map<RepoPath, Entry>();

  static async read(git: Git): Promise<IndexListing> {
    const listing = new IndexListing();
    let directory = "";
    for (const row of splitPaths(await git.run(["ls-files", "-z", "-v", "--stage"]))) {
      const path = row.slice(row.indexOf("\t") + 1);
      listing.paths.add(path);
      if (row.startsWith(GITLINK.toString(8), 2)) listing.gitlinks.add(path);
      if (row[0] !== "H" && row[0] !== "M") listing.frozen.set(path, parseStage(row.slice(2))[1]);
      const slash = path.lastIndexOf("/");
      if (slash < 0 || (slash === directory.length && path.startsWith(directory))) continue;
      directory = path.slice(0, slash);
      for (const above of ancestors(path)) listing.directories.add(above);
    }
    return listing;
  }

  /** The paths that this listing and `other` treat differently. */
  differences(other: IndexListing): RepoPath[] {
    const only = (a: IndexListing, b: IndexListing): RepoPath[] => [
      ...[...a.paths].filter((path) => !b.paths.has(path)),
      ...[...a.gitlinks].filter((path) => !b.gitlinks.has(path)),
      ...[...a.frozen].filter(([path, entry]) => b.frozen.get(path)?.oid !== entry.oid).map(([path]) => path),
    ];
    return [...only(this, other), ...only(other, this)];
  }
}

/** One row of `ls-files --stage`. */
export function parseStage(row: string): [RepoPath, Entry] {
  const [mode = "", oid] = row.split(" ", 2);
  return [row.slice(row.indexOf("\t") + 1), { mode: parseMode(mode), oid: Oid.parse(oid) }];
}

/**
 * Runs `work` with git pointed at a throwaway index of `entries` and at the private store's objects,
 * so that it uses the repository's settings and writes nothing to the repository.
 */
export async function withScratchIndex<Result>(
  git: Git,
  store: ObjectStore,
  entries: Iterable<[RepoPath, Entry]>,
  work: (git: Git, directory: string) => Promise<Result>,
): Promise<Result> {
  const directory = join(store.scratch, randomUUID());
  await mkdir(directory);
  try {
    const isolated = git
      .in(git.cwd, { GIT_INDEX_FILE: join(directory, "index"), GIT_OBJECT_DIRECTORY: store.objects })
      .with({
        "core.splitIndex": "false",
        "core.sparseCheckout": "false",
        "core.safecrlf": "false",
        "core.hooksPath": "/dev/null",
        "core.fsync": "loose-object",
        "core.fsyncMethod": "fsync",
      });
    const rows = [...entries].map(([path, { mode, oid }]) => `${mode.toString(8)} ${oid}\t${path}`);
    await isolated.run(["update-index", "-z", "--index-info"], { input: pathsAsInput(rows) });
    return await work(isolated, directory);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
