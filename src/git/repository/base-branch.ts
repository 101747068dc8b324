import { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { splitPaths } from "../objects/path.ts";
import type { Git } from "../process/git.ts";
import { withLazyFetch } from "./lazy-fetch.ts";
import { forNetwork, unreachable } from "./remote.ts";
import type { Remote, Repository } from "./repository.ts";

const LISTING_MS = 30_000;

/** Like `forNetwork`, but it also runs no hooks, and lets neither ssh nor a credential helper prompt. */
async function nonInteractive(repository: Repository, call: Call): Promise<Git> {
  const git = forNetwork(repository.git, call).with({
    "credential.interactive": "false",
    "core.hooksPath": "/dev/null",
  });
  const ownSsh =
    git.variable("GIT_SSH_COMMAND") ?? git.variable("GIT_SSH") ?? (await repository.setting("core.sshCommand"));
  return ownSsh ? git : git.in(git.cwd, { GIT_SSH_COMMAND: "ssh -o BatchMode=yes -o ConnectTimeout=20" });
}

/** Lists the remote's refs that match `patterns`. */
async function listRefs(
  repository: Repository,
  remote: Remote,
  call: Call,
  flag: string,
  patterns: string[],
): Promise<string> {
  const timeout = AbortSignal.timeout(LISTING_MS);
  const signal = AbortSignal.any([timeout, ...(call.signal ? [call.signal] : [])]);
  const args = ["ls-remote", flag, "--", remote.name, ...patterns];
  const git = await nonInteractive(repository, call);
  const { status, stdout, stderr } = await git.attempt(args, { signal }).catch((error: unknown) => {
    throw timeout.aborted ? unreachable(remote, "it did not answer in time") : error;
  });
  if (status !== 0) throw unreachable(remote, stderr);
  return stdout.toString();
}

function headsIn(listing: string): Map<string, Oid> {
  const rows = [...listing.matchAll(/^(\w+)\trefs\/heads\/(.*)$/gm)];
  return new Map(rows.map(([, oid, name = ""]) => [name, Oid.parse(oid)]));
}

/** The tips of the remote's branches: of one, or of all. */
export async function remoteHeads(
  repository: Repository,
  remote: Remote,
  call: Call,
  branch?: string,
): Promise<Map<string, Oid>> {
  return headsIn(
    await listRefs(repository, remote, call, "--heads", branch === undefined ? [] : [`refs/heads/${branch}`]),
  );
}

/** The tips of all the remote's branches, and its default branch if that exists. */
export async function remoteBranches(
  repository: Repository,
  remote: Remote,
  call: Call,
): Promise<{ heads: Map<string, Oid>; defaultBranch: string | null }> {
  const listing = await listRefs(repository, remote, call, "--symref", ["HEAD", "refs/heads/*"]);
  const [heads, named] = [headsIn(listing), /^ref: refs\/heads\/(.*)\tHEAD$/m.exec(listing)?.[1]];
  return { heads, defaultBranch: named !== undefined && heads.has(named) ? named : null };
}

/** Fetches the tip of `branch` and returns it, or null if the remote has no such branch. No ref changes. */
export async function fetchTip(
  repository: Repository,
  remote: Remote,
  branch: string,
  call: Call,
): Promise<Oid | null> {
  const tip = (await remoteHeads(repository, remote, call, branch)).get(branch);
  if (!tip) return null;
  if ((await repository.commit(`refs/remotes/${remote.name}/${branch}`)) === tip) return tip;
  // Fetch even if the commit is present, since its objects may be incomplete. Git skips the transfer if they are not.
  const options = ["-q", "--no-tags", "--no-write-fetch-head", "--no-recurse-submodules", "--refmap="];
  const git = await nonInteractive(repository, call);
  const { status, stderr } = await git.attempt(["fetch", ...options, "--", remote.name, tip], { signal: call.signal });
  if (status !== 0) throw unreachable(remote, stderr);
  return tip;
}

export async function isAncestor(repository: Repository, older: Oid, newer: Oid): Promise<boolean> {
  return older === newer || (await repository.git.ask(["merge-base", "--is-ancestor", older, newer])) !== null;
}

/** Whether any of `tips` has `commit` in its history. Tips that the repository lacks do not count. */
export async function isReachable(repository: Repository, commit: Oid, tips: Oid[]): Promise<boolean> {
  const input = [commit, ...tips.map((tip) => `^${tip}`), ""].join("\n");
  if (!(await repository.commit(commit))) return tips.includes(commit);
  return (await repository.git.ask(["rev-list", "-1", "--ignore-missing", "--stdin"], { input })) === "";
}

/** Whether the branch has ever pointed at `commit`, according to its reflog. */
export async function wasOn(repository: Repository, ref: string, commit: Oid): Promise<boolean> {
  return (await lastOn(repository, ref, commit)) === commit;
}

/** The newest commit in the history of `commit` that the branch has ever pointed at, according to its reflog. */
export function lastOn(repository: Repository, ref: string, commit: Oid): Promise<Oid | null> {
  return repository.git.askOid(["merge-base", "--fork-point", ref, commit]);
}

/** Whether the remote has `commit` only on branches other than `branch`, according to the remote-tracking branches. */
export async function isOnlyElsewhere(
  repository: Repository,
  remote: Remote,
  branch: string,
  commit: Oid,
): Promise<boolean> {
  const tracking = `refs/remotes/${remote.name}/${branch}`;
  if (await wasOn(repository, tracking, commit)) return false;
  const args = ["for-each-ref", "--format=%(refname)", "--contains", commit, `refs/remotes/${remote.name}/`];
  const holders = (await repository.git.ask(args)) ?? "";
  return holders !== "" && !holders.split("\n").includes(tracking);
}

/** Lists the last `count` first-parent commits of `tip`, newest first. */
export async function recentCommits(
  repository: Repository,
  tip: Oid,
  count: number,
): Promise<{ commit: Oid; time: number; author: string; subject: string }[]> {
  const format = ["--no-commit-header", "--encoding=UTF-8", "--format=%H%x00%ct%x00%an%x00%s"];
  const rows = await repository.git.text(["rev-list", "--first-parent", `-${count}`, ...format, tip, "--"]);
  return rows.split("\n").map((row) => {
    const [commit, seconds, author = "", subject = ""] = row.split("\0");
    return { commit: Oid.parse(commit), time: Number(seconds) * 1000 || 0, author, subject };
  });
}

/** How many files differ between a commit of the repository and a tree of the store. */
export async function countChanged(
  repository: Repository,
  commit: Oid,
  store: ObjectStore,
  tree: Oid,
): Promise<number> {
  const env = { GIT_ALTERNATE_OBJECT_DIRECTORIES: JSON.stringify(store.objects) };
  const args = ["diff-tree", "-r", "-z", "--name-only", "--no-renames", `${commit}^{tree}`, tree];
  return splitPaths(await withLazyFetch(repository.git).run(args, { env })).length;
}
