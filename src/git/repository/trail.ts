import { randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import type { Git } from "../process/git.ts";
import { inTime, towards } from "./remote.ts";

/** How far below a branch's tip to look, for when commits were added on top of a published one. */
const DEPTH = 50;

/** The messages of `tip` and of the commits below it that `others` lack, newest first. */
export async function messagesFrom(git: Git, tip: string, others: Oid[]): Promise<string[]> {
  const list = ["rev-list", "--no-commit-header", "--encoding=UTF-8", "--format=%B%x00"];
  const own = await git.text([...list, "-1", tip, "--"]);
  const below = await git.text([...list, `-${DEPTH}`, "--first-parent", tip, "--not", ...others, "--"]);
  return `${own}${below}`.split("\0");
}

/** The same for a remote's ref, down to where its default branch begins. Null if it cannot be fetched. No repository of the user's changes. */
export async function fetchMessages(
  store: ObjectStore,
  url: string,
  ref: string,
  call: Call,
): Promise<string[] | null> {
  const directory = join(store.scratch, randomUUID());
  const git = towards(url, store.git.in(store.scratch, { GIT_DIR: directory }), call);
  try {
    await git.run(["init", "-q", "--bare", "--template=", `--object-format=${store.format}`]);
    await git.run(["config", "--", "remote.origin.url", url]);
    // The first fails where the default branch has the commit already.
    for (const extent of ["--shallow-exclude=HEAD", "--depth=1"]) {
      const args = ["fetch", "-q", "--no-tags", "--filter=tree:0", extent, "--", "origin", ref];
      const fetched = await inTime(url, store.bounds(), call, (options) => git.ask(args, options));
      if (fetched !== null) return await messagesFrom(git, "FETCH_HEAD", []);
    }
    return null;
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
