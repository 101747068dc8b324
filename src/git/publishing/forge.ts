import { execFile } from "node:child_process";
import { codeOf } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { Environment } from "../process/git.ts";
import { withoutRelativeEntries } from "../process/program.ts";

interface PullRequestDraft {
  /** The git remote's URL. */
  remote: string;
  /** The URL of the remote that has the base, where `remote` is a fork of it. */
  upstream?: string;
  branch: string;
  base: string;
  title: string;
  body: string;
}

export interface PullRequest {
  /** The pull request's own address if it is `open`, and otherwise the page that opens one, where that is known. */
  url: string | null;
  open: boolean;
}

const TOOL_WAIT_MS = 120_000;
const PULL_REQUEST = /^(https?:\/\/\S+?)\/(?:(pulls?|pull-requests)|(?:-\/)?merge_requests)\/(\d+)(?=$|[/?#\s])/;

/** A repository's page, from its git URL. Null for a folder. */
export function webAddress(remote: string): string | null {
  const parts =
    /^(https?):\/\/(?:[^/@]*@)?([^/]+)\/(.+)$/i.exec(remote) ??
    /^(?:ssh|git|git\+ssh|ssh\+git)():\/\/(?:[^/@]*@)?([^/:]+)(?::\d+)?\/(.+)$/i.exec(remote) ??
    /^()(?:[^/@]*@)?([^/:]+):(?!\/\/)\/?(.+)$/.exec(remote);
  if (!parts) return null;
  const [, scheme, host = "", path = ""] = parts;
  return `${scheme || "https"}://${host.toLowerCase()}/${path.replace(/(\.git)?\/*$/, "")}`;
}

/** Reads the URL of a pull request, or of one of its tabs. `ref` is where the forge keeps its commits. */
export function parsePullRequest(text: string): { url: string; repository: string; ref: string } | null {
  const [url, repository, pull, number] = PULL_REQUEST.exec(text) ?? [];
  return url && repository ? { url, repository, ref: `refs/${pull ? "pull" : "merge-requests"}/${number}/head` } : null;
}

const hostOf = (page: string | null): string => page?.split("/")[2] ?? "";

/** The page of the repository that gets the pull request, and the branch as that repository knows it. */
function targetOf({ remote, upstream, branch }: Omit<PullRequestDraft, "title" | "body">): {
  page: string | null;
  head: string;
} {
  const [own, target] = [webAddress(remote), webAddress(upstream ?? remote)];
  if (!own || !target || own === target || hostOf(own) !== hostOf(target)) return { page: own, head: branch };
  return { page: target, head: `${own.split("/")[3]}:${branch}` };
}

export function newPullRequestPage(draft: Omit<PullRequestDraft, "title" | "body">): string | null {
  const [page, target] = [webAddress(draft.remote), targetOf(draft)];
  const inUrl = (name: string): string => encodeURIComponent(name).replaceAll("%2F", "/").replaceAll("%3A", ":");
  const [from, to] = [draft.branch, draft.base].map(inUrl);
  if (page === null) return null;
  // GitLab and Bitbucket start a fork's request on the fork's own page.
  if (hostOf(page).includes("gitlab"))
    return `${page}/-/merge_requests/new?merge_request%5Bsource_branch%5D=${from}&merge_request%5Btarget_branch%5D=${to}`;
  if (hostOf(page).includes("bitbucket")) return `${page}/pull-requests/new?source=${from}&dest=${to}`;
  return `${target.page}/compare/${to}...${inUrl(target.head)}?expand=1`;
}

/**
 * Builds the `gh` and `glab` commands to try. Each value is joined to its option, so that it cannot be read as another
 * option.
 */
function commandsFor(draft: PullRequestDraft): [string, string[]][] {
  const { remote, branch, base, title, body } = draft;
  const { page, head } = targetOf(draft);
  const host = hostOf(page);
  // A host without a dot is an SSH alias, which the tools resolve only when they read the remote themselves.
  const repo = host.includes(".") ? [`--repo=${page}`] : [];
  // GitLab obeys a line that starts with a slash, such as "/merge".
  const text = body.slice(-30_000).replace(/^(\s*)\//gm, "$1\\/");
  const titled = `--title=${title.slice(0, 250)}`;
  const gh = ["pr", "create", ...repo, `--head=${head}`, `--base=${base}`, titled, `--body=${text}`];
  const fork = head === branch ? [] : [`--head=${webAddress(remote)}`];
  const branches = [...fork, `--source-branch=${branch}`, `--target-branch=${base}`];
  const glab = ["mr", "create", ...repo, ...branches, titled, `--description=${text}`, "--yes"];
  const commands: [string, string[]][] = [];
  if (!/gitlab|bitbucket/.test(host)) commands.push(["gh", gh]);
  if (!/github|bitbucket/.test(host)) commands.push(["glab", glab]);
  return commands;
}

/**
 * Opens a pull request with `gh` or `glab`, or finds the open one. If neither tool can, returns the web page for
 * opening one.
 */
export async function openPullRequest(
  draft: PullRequestDraft,
  { cwd, env: inherited }: { cwd: string; env: Environment },
  call: Call,
): Promise<PullRequest> {
  const merged = { ...inherited, ...call.env };
  const env = {
    ...Object.fromEntries(Object.entries(merged).filter(([name]) => !name.startsWith("AWS_"))),
    PATH: withoutRelativeEntries(merged.PATH ?? ""),
    GH_PROMPT_DISABLED: "1",
    NO_PROMPT: "1",
    NO_COLOR: "1",
  };
  const failures: string[] = [];
  for (const [tool, args] of commandsFor(draft)) {
    const { error, output } = await new Promise<{ error: Error | null; output: string }>((resolve) => {
      const options = { cwd, env, timeout: TOOL_WAIT_MS, signal: call.signal };
      execFile(tool, args, options, (error, out, err) => resolve({ error, output: `${err}\n${out}` })).stdin?.end();
    });
    if (codeOf(error) === "ENOENT") continue;
    if (!error || /already exists/.test(output)) {
      const [page, number] = [targetOf(draft).page, /already exists.*!(\d+)/.exec(output)?.[1]];
      const printed = output.split(/\s+/).flatMap((word) => parsePullRequest(word)?.url ?? []);
      return { url: printed.at(-1) ?? (page && number ? `${page}/-/merge_requests/${number}` : null), open: true };
    }
    failures.push(`${tool} could not open a pull request: ${output.trim().slice(-500) || "it gave no reason"}`);
  }
  for (const failure of failures) call.warn(failure);
  return { url: newPullRequestPage(draft), open: false };
}
