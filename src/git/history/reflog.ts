import type { Repository } from "../repository/repository.ts";
import { COMMIT_FORMAT, type Commit, parseCommit } from "./commits.ts";

interface Entry extends Commit {
  /** Such as "commit (amend): Fix the parser". */
  message: string;
  time: string;
}

/** What a branch's reflog says. All of it is empty if git keeps none. */
export interface BranchLog {
  /** The commits that were made on it. */
  made: Commit[];
  /** Those of them that were copied there by `git cherry-pick` or `git am`. */
  picked: Commit[];
  /** The names that it had before, the latest first. */
  formerNames: string[];
  /** When and where it was created. Null if the reflog no longer goes back that far. */
  born: string | null;
}

const MOST_ENTRIES = 1000;
/** The commands that move a branch to commits that exist already. Any other, a git client's too, makes one. */
const BRINGS = /^(pull|merge|rebase|reset|branch|clone|fetch|checkout|push|waymark)\b/i;
const REWRITES = /^(rebase|pull)[^:]* \((reword|squash|fixup|edit|continue)\)/;

/** Reads a ref's reflog, the newest entry first. */
async function entriesOf({ git }: Repository, ref: string): Promise<Entry[]> {
  const options = ["--walk-reflogs", "--no-show-signature", "--no-notes", "--date=unix", `--max-count=${MOST_ENTRIES}`];
  const rows = await git.ask(["log", ...options, `--format=%gs%x00%gd%x00${COMMIT_FORMAT}`, ref, "--"]);
  return (rows ? rows.split("\n") : []).map((row) => {
    const [message = "", selector = "", ...commit] = row.split("\0");
    return { ...parseCommit(commit), message, time: selector.slice(selector.lastIndexOf("@")) };
  });
}

export async function branchLog(repository: Repository, branch: string): Promise<BranchLog> {
  const entries = await entriesOf(repository, `refs/heads/${branch}`);
  const first = entries.at(-1);
  return {
    made: entries.filter(({ message }) => !BRINGS.test(message)),
    picked: entries.filter(({ message }) => /^(cherry-pick|am|commit \(cherry-pick\)):/.test(message)),
    formerNames: entries.flatMap(({ message }) => /^Branch: renamed refs\/heads\/(\S+) to /.exec(message)?.[1] ?? []),
    born: first?.message.startsWith("branch: Created") ? `${first.commit}${first.time}` : null,
  };
}

/** Lists the commits that were made in this worktree on any branch, and those of them that a rebase reworded or squashed. */
export async function madeInWorktree(repository: Repository): Promise<{ made: Commit[]; rewritten: Commit[] }> {
  const entries = await entriesOf(repository, "HEAD");
  return {
    made: entries.filter(({ message }) => message.startsWith("commit")),
    rewritten: entries.filter(({ message }) => REWRITES.test(message)),
  };
}

/** Returns the commit that `HEAD` came to, if its last change of branch was straight from one branch to the other. */
export async function arrival(repository: Repository, from: string, to: string): Promise<Commit | undefined> {
  const names = [to, ...(await branchLog(repository, to)).formerNames];
  const last = (await entriesOf(repository, "HEAD")).find(({ message }) => {
    const rebased = /: returning to refs\/heads\/(\S+)$/.exec(message)?.[1];
    return /^(checkout|waymark): moving /.test(message) || (rebased !== undefined && !names.includes(rebased));
  });
  return names.some((name) => last?.message === `checkout: moving from ${from} to ${name}`) ? last : undefined;
}
