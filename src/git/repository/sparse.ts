// What Waymark asks of git in a sparse checkout.

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { copyFile, mkdtemp, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Oid } from "../../domain/ids.ts";
import { hashObject } from "../objects/object-store.ts";
import { pathsAsInput, type RepoPath, splitPaths } from "../objects/path.ts";
import { type Entry, FILE, parseMode } from "../objects/tree-format.ts";
import type { Git } from "../process/git.ts";
import type { Repository } from "./repository.ts";

/** Keeps git from writing anything beside a scratch index, or from folding its directories into trees. */
const PLAIN_INDEX = { "core.splitIndex": "false", "index.sparse": "false", "core.hooksPath": "/dev/null" };

const asIndexInfo = (entries: Iterable<[RepoPath, Entry]>): Buffer =>
  pathsAsInput([...entries].map(([path, { mode, oid }]) => `${mode.toString(8)} ${oid}\t${path}`));

/**
 * Returns those of `paths` that the patterns of a sparse checkout leave out. Git 2.39 has no command for that, so it
 * applies the patterns to a scratch index in an empty directory.
 */
export async function outsidePatterns({ git, format }: Repository, paths: RepoPath[]): Promise<Set<RepoPath>> {
  if (paths.length === 0) return new Set();
  const directory = await mkdtemp(join(tmpdir(), "waymark-sparse-"));
  try {
    const scratch = git
      .in(directory, { GIT_WORK_TREE: directory, GIT_INDEX_FILE: join(directory, ".git") })
      .with(PLAIN_INDEX);
    const empty: Entry = { mode: FILE, oid: hashObject(format, "blob", new Uint8Array()) };
    const input = asIndexInfo(paths.map((path) => [path, empty]));
    await scratch.run(["update-index", "-z", "--replace", "--index-info"], { input });
    await scratch.run(["sparse-checkout", "reapply"]);
    const rows = splitPaths(await scratch.run(["ls-files", "-z", "-t"]));
    return new Set(rows.filter((row) => row.startsWith("S")).map((row) => row.slice(2)));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

/** Lists the files of `commit` that the index lacks. */
async function lackingFromIndex(git: Git, commit: string): Promise<Map<RepoPath, Entry>> {
  const args = ["diff-index", "--cached", "--raw", "-z", "--no-renames", "--diff-filter=D", commit, "--"];
  const fields = splitPaths(await git.run(args));
  const entries = new Map<RepoPath, Entry>();
  for (let at = 0; at + 1 < fields.length; at += 2) {
    const [mode = "", , oid] = fields[at]?.slice(1).split(" ") ?? [];
    entries.set(fields[at + 1] ?? "", { mode: parseMode(mode), oid: Oid.parse(oid) });
  }
  return entries;
}

async function addLeftOut(git: Git, entries: Map<RepoPath, Entry>): Promise<void> {
  await git.run(["update-index", "-z", "--index-info"], { input: asIndexInfo(entries) });
  await git.run(["update-index", "--skip-worktree", "-z", "--stdin"], { input: pathsAsInput([...entries.keys()]) });
}

/**
 * Runs `readTree`, which moves the index to `commit` and writes no file. Git applies the patterns of a sparse checkout
 * only when it writes, so the new files outside them are first added and marked here. They would otherwise show as
 * deleted, and a partial clone would fetch them. A `dryRun` gets a copy of the index.
 */
export async function keepingSparse<Result>(
  repository: Repository,
  { git, commit, keepsStaged, dryRun }: { git: Git; commit: Oid; keepsStaged?: boolean; dryRun?: boolean },
  readTree: (git: Git) => Promise<Result>,
): Promise<Result> {
  if ((await git.ask(["config", "--type=bool", "--get", "core.sparseCheckout"])) !== "true") return readTree(git);
  const lacking = await lackingFromIndex(git, commit);
  const stagedDeletions = keepsStaged ? await lackingFromIndex(git, "HEAD") : null;
  const outside = await outsidePatterns(repository, [...lacking.keys()]);
  const entries = new Map([...lacking].filter(([path]) => outside.has(path) && !stagedDeletions?.has(path)));
  if (entries.size === 0) return readTree(git);
  if (!dryRun) return addLeftOut(git, entries).then(() => readTree(git));
  const directory = await mkdtemp(join(tmpdir(), "waymark-sparse-"));
  try {
    await copyFile(join(repository.gitDir, "index"), join(directory, "index"));
    const copy = git.in(git.cwd, { GIT_INDEX_FILE: join(directory, "index") }).with(PLAIN_INDEX);
    await addLeftOut(copy, entries);
    return await readTree(copy);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

/** Makes an index in `folder` of only these entries, marked as left out, and returns its path. */
export async function indexOfLeftOut(git: Git, folder: string, entries: Map<RepoPath, Entry>): Promise<string> {
  const file = join(folder, `rules-${createHash("sha256").update(asIndexInfo(entries)).digest("hex")}`);
  if (existsSync(file)) return file;
  const directory = await mkdtemp(join(folder, "rules-"));
  try {
    const scratch = git
      .in(git.cwd, { GIT_INDEX_FILE: join(directory, "index") })
      .with({ ...PLAIN_INDEX, "core.sparseCheckout": "false" });
    await addLeftOut(scratch, entries);
    await rename(join(directory, "index"), file);
    return file;
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
