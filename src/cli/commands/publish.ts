import type { Input, Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { pointName } from "../changes.ts";
import { type Commands, SESSION_OPTION } from "../command.ts";
import type { Lines } from "../terminal.ts";
import { bold, dim, green, red } from "../text.ts";

const MESSAGE_OPTION = ["-m, --message <text>", "the commit's message; by default the title and description"] as const;

const HOLDS = {
  remote: "the repository has a remote",
  saved: "everything is saved",
  changed: "the checkpoint differs from the anchor",
  branch: "the branch is the session's own",
  unpublished: "the checkpoint is not published yet",
  current: "the anchor is not behind the base",
};

function checkLines({ ready, branch, checks }: Output<"publishCheck">): Lines {
  return [
    checks.map(({ name, problem }) =>
      problem ? [`${red("no ")}  ${problem.message}`, dim(`     ${problem.hint}`)] : `${green("yes")}  ${HOLDS[name]}`,
    ),
    ready && `Ready to publish to ${bold(branch)}.`,
  ];
}

function pullRequestLine({ url, open }: NonNullable<Output<"publish">["pullRequest"]>): string {
  if (open) return url ? `Pull request: ${url}` : "A pull request is open.";
  return url ? `Open a pull request at ${url}` : "No pull request was opened: the remote has no web address.";
}

function publishLines(published: Output<"publish">): Lines {
  const { branch, commit, checkpoint, subject, remote, base, pushed, merged, pullRequest } = published;
  return [
    pushed
      ? `Published ${pointName(checkpoint)} to ${bold(branch)} on ${remote}, as ${short(commit)} ${subject}`
      : `${pointName(checkpoint)} is on ${bold(branch)} already, as ${short(commit)}`,
    merged && `Fast-forwarded ${base} on ${remote} to it. \`waymark update\` moves the session there too.`,
    pullRequest && pullRequestLine(pullRequest),
  ];
}

export const publishCommands: Commands = (define, terminal) => {
  define({
    usage: "publish",
    group: "timeline",
    summary: "push the current checkpoint as one commit; adds objects to the repository",
    examples: ["publish", "publish --pr", 'publish --branch fix/login -m "Fix the login loop"', "publish --merge"],
  })
    .option("--pr", "open a pull request with gh or glab, or else print the link")
    .option("--merge", "fast-forward the base on the remote to the commit")
    .option("--branch <name>", "the session's branch; by default waymark/<name>, or the one last used")
    .option(...MESSAGE_OPTION)
    .option("--no-verify", "skip git's pre-push hook")
    .option("--check", "only show which preconditions hold; exit 1 if one does not")
    .action(async ({ check, ...options }: Input<"publish"> & { check?: boolean }) => {
      if (!check) return terminal.print(await terminal.call("publish", options), publishLines);
      const checked = await terminal.call("publishCheck", { branch: options.branch, fresh: true });
      terminal.print(checked, checkLines);
      if (!checked.ready) process.exitCode = 1;
    });

  define({
    usage: "branch <name> [ref]",
    group: "timeline",
    summary: "make a local git branch of a checkpoint",
    examples: ["branch try-this", "branch before-refactor @~3"],
  })
    .option(...MESSAGE_OPTION)
    .action(async (name: string, ref: string | undefined, { message }: { message?: string }) =>
      terminal.print(await terminal.call("branch", { name, ref, message }), ({ branch, commit, checkpoint }) => [
        `Made the git branch ${bold(branch)} of ${pointName(checkpoint)}, at ${short(commit)}. It is not checked out.`,
      ]),
    );

  define({
    usage: "link [url]",
    group: "sessions",
    summary: "tie the session to an issue's URL, so that `open URL` finds it",
    examples: ["link https://github.com/acme/shop/issues/42", "link"],
  })
    .option(...SESSION_OPTION)
    .action(async (url: string | undefined, { session }: { session?: string }) =>
      terminal.print(await terminal.call("link", { url, session }), ({ links }) =>
        links.length === 0
          ? ["No URL leads to this session. `waymark link URL` adds one."]
          : ["`waymark open` finds this session by:", links.map((link) => `  ${link}`)],
      ),
    );
};
