import { Oid } from "../../domain/ids.ts";
import type { Repository } from "../repository/repository.ts";

/** A move of `HEAD` to commits that existed already: a switch, a pull, a merge or a step of a rebase. */
export interface HeadMove {
  from: { commit: Oid; tree: Oid };
  to: { commit: Oid; tree: Oid };
  isSwitch: boolean;
}

const MOST_ENTRIES = 1000;
/** A reset is not among these: it discards work, as an edit does. */
const MOVES = /^(checkout|pull|merge|rebase|waymark|commit \(merge\))/;
const SWITCH = "checkout: moving from ";

/** Reads the reflog of this worktree's `HEAD`, oldest first. It is empty if git keeps none. */
export async function headLog({ git }: Repository): Promise<{ at: HeadMove["to"]; second: number; message: string }[]> {
  const options = ["--walk-reflogs", "--no-show-signature", "--no-notes", "--date=unix", `--max-count=${MOST_ENTRIES}`];
  const rows = await git.ask(["log", ...options, "--format=%H%x00%T%x00%gd%x00%gs", "HEAD", "--"]);
  return (rows ? rows.split("\n") : []).reverse().map((row) => {
    const [commit, tree, selector = "", message = ""] = row.split("\0");
    const second = Number(/\{(\d+)\}$/.exec(selector)?.[1]);
    return { at: { commit: Oid.parse(commit), tree: Oid.parse(tree) }, second, message };
  });
}

/** Lists the moves since `time`, when `HEAD` was on `branch`, oldest first. */
export async function headMovesSince(repository: Repository, time: number, branch: string | null): Promise<HeadMove[]> {
  const entries = await headLog(repository);
  // The reflog counts whole seconds. Within the first, all up to the arrival on the branch came before `time`.
  const first = Math.floor(time / 1000);
  const before = entries.findLastIndex(
    ({ second, message }) =>
      second < first || (second === first && message.startsWith(SWITCH) && message.endsWith(` to ${branch}`)),
  );
  return entries.flatMap(({ at: to, message }, index) => {
    const from = entries[index - 1]?.at;
    return from && index > before && MOVES.test(message) ? [{ from, to, isSwitch: message.startsWith(SWITCH) }] : [];
  });
}
