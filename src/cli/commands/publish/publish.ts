import type { Input, Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { bold, dim, green, inert, red } from "../../terminal/text.ts";
import { pointName } from "../../views/changes.ts";
import { MESSAGE_OPTION } from "./options.ts";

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

function previewLines({ files }: Output<"publishPreview">, original: string): Lines {
  return [
    "The message, unless -m gives another:",
    inert(original, { multiline: true }).replace(/^/gm, "  "),
    files.map(({ status, path }) => dim(`  ${status.padEnd(9)}`) + path),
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

export const defineCommand: DefineCommand = (define, terminal) => {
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
    .option("--check", "only show which preconditions hold, and the message and files; exit 1 if one does not")
    .action(async ({ check, ...options }: Input<"publish"> & { check?: boolean }) => {
      if (!check) return terminal.print(await terminal.call("publish", options), publishLines);
      const checked = await terminal.call("publishCheck", { branch: options.branch, fresh: true });
      terminal.print(checked, checkLines);
      if (!checked.ready) process.exitCode = 1;
      if (!checked.ready || terminal.json) return;
      const preview = await terminal.call("publishPreview", { branch: options.branch });
      terminal.print(preview, (copy) => previewLines(copy, preview.message));
    });
};
