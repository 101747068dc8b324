import { randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import type { Git } from "../process/git.ts";
import { forUntrustedUrl, withFetchTimeout } from "./remote.ts";

/** How many commits below a branch's tip to read, since commits may have been added on top of a published one. */
const DEPTH = 50;

export interface CommitMessage {
  commit: Oid;
  tree: Oid;
  message: string;
}

/** The messages of `tip` and of the commits below it that `others` lack, newest first. */
export async function messagesFrom(git: Git, tip: string, others: Oid[]): Promise<CommitMessage[]> {
  const list = ["rev-list", "--no-commit-header", "--encoding=UTF-8", "--format=%H %T %B%x00"];
  const own = await git.text([...list, "-1", tip, "--"]);
  const below = await git.text([...list, `-${DEPTH}`, "--first-parent", tip, "--not", ...others, "--"]);
  return [...`${own}${below}`.matchAll(/(\w+) (\w+) ([^\0]*)\0/g)].map(([, commit, tree, message = ""]) => ({
    commit: Oid.parse(commit),
    tree: Oid.parse(tree),
    message,
  }));
}

/**
 * Like `messagesFrom` for a remote's ref, down to where it leaves the default branch. Null if the ref cannot be
 * fetched. It fetches into a scratch repository, so the user's does not change.
 */
export async function fetchMessages(
  store: ObjectStore,
  url: string,
  ref: string,
  call: Call,
): Promise<CommitMessage[] | null> {
  const directory = join(store.scratch, randomUUID());
  const git = forUntrustedUrl(url, store.git.in(store.scratch, { GIT_DIR: directory }), call);
  try {
    await git.run(["init", "-q", "--bare", "--template=", `--object-format=${store.format}`]);
    await git.run(["config", "--", "remote.origin.url", url]);
    // The first form fails if the default branch already has the commit.
    for (const extent of ["--shallow-exclude=HEAD", "--depth=1"]) {
      const args = ["fetch", "-q", "--no-tags", "--filter=tree:0", extent, "--", "origin", ref];
      const fetched = await withFetchTimeout(url, store.bounds(), call, (options) => git.ask(args, options));
      if (fetched !== null) return await messagesFrom(git, "FETCH_HEAD", []);
    }
    return null;
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
