import { Oid } from "../../domain/ids.ts";
import { type RepoPath, splitPaths } from "../objects/path.ts";
import type { Repository } from "../repository/repository.ts";

/** Packs the commits that `head` has and `known` lack, with their new trees and blobs. Null if that is over `limit` bytes. */
export async function packCommits({ git }: Repository, head: Oid, known: Oid[], limit: number): Promise<Buffer | null> {
  const input = [head, ...known.map((commit) => `^${commit}`), ""].join("\n");
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of git.output(["pack-objects", "--revs", "--stdout", "--delta-base-offset", "-q"], {
    input,
  })) {
    size += chunk.length;
    if (size > limit) return null;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Adds a pack to the repository. Git refuses one that is malformed, holds a path such as `.git`, or lacks an object. */
export async function unpackCommits({ git }: Repository, pack: Uint8Array): Promise<void> {
  await git.run(["index-pack", "--stdin", "--strict"], { input: pack });
}

/** Lists each version of a file that one of the commits brings in, even if a later one deletes it. */
export async function versionsAddedBy(
  { git }: Repository,
  commits: Oid[],
): Promise<{ path: RepoPath; blob: Oid; before: Oid | null }[]> {
  const args = ["diff-tree", "--stdin", "-r", "-z", "-c", "--root", "--raw", "--no-renames", "--no-commit-id"];
  const fields = splitPaths(await git.run(args, { input: `${commits.join("\n")}\n` }));
  const versions = [];
  for (let at = 0; at + 1 < fields.length; at += 2) {
    // A row has a mode for each parent and for the result, then as many ids, and then a status.
    const words = (fields[at] ?? "").split(" ");
    const sides = (words.length - 1) / 2;
    const [mode, before = "", blob] = [words[sides - 1], words[sides], words.at(-2)];
    if (mode?.startsWith("100"))
      versions.push({
        path: fields[at + 1] ?? "",
        blob: Oid.parse(blob),
        before: /^0+$/.test(before) ? null : Oid.parse(before),
      });
  }
  return versions;
}

export function messagesOf({ git }: Repository, commits: Oid[]): Promise<Buffer> {
  return git.run(["rev-list", "--no-walk", "--no-commit-header", "--format=%B", "--stdin"], {
    input: `${commits.join("\n")}\n`,
  });
}
