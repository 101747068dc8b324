import { Check, ChevronDown, GitBranch, GitMerge, GitPullRequestArrow, Upload } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Input, Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { MOD } from "../browser/keys.ts";
import { capitalise } from "../browser/wording.ts";
import { type CallOptions, call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { Field } from "../components/fields.tsx";
import { Icon } from "../components/icon.tsx";
import { Menu, type MenuItem } from "../components/menu.tsx";
import { type Task, useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";

type Readiness = Output<"publishCheck">;

const problemWith = ({ checks }: Readiness, name: Readiness["checks"][number]["name"]) =>
  checks.find((check) => check.name === name)?.problem ?? null;

async function publish(input: Input<"publish">, options: CallOptions): Promise<void> {
  const { branch, commit, base, merged, pullRequest } = await call("publish", input, options);
  const message = merged ? `Merged into ${base}, and pushed` : `Published to ${branch}`;
  if (!pullRequest) return showToast({ message, hint: `As the commit \`${short(commit)}\`` });
  const { url, open } = pullRequest;
  showToast({
    message,
    hint: open ? "Its pull request is open." : "Open the pull request on your git host, from that branch.",
    link: url && /^https?:\/\//.test(url) ? { text: open ? "View PR" : "Open the form", href: url } : undefined,
  });
}

function MergeDialog({ cwd, readiness: { base, remote } }: { cwd: string; readiness: Readiness }): VNode {
  const task = useTask({ inline: true });
  const run = (): void => task.run((options) => publish({ cwd, merge: true }, options).then(closeDialog));
  return (
    <Dialog title={`Merge into ${base} and push?`} task={task} action={{ text: "Merge and push", icon: GitMerge, run }}>
      <p>
        The current checkpoint becomes one commit, and <strong>{base}</strong> on {remote} is fast-forwarded to it. This
        cannot be undone from here.
      </p>
    </Dialog>
  );
}

function BranchDialog({ cwd, readiness }: { cwd: string; readiness: Readiness }): VNode {
  const [branch, setBranch] = useState(readiness.branch);
  const task = useTask({ inline: true });
  const run = (): void => task.run((options) => publish({ cwd, branch }, options).then(closeDialog));
  const problem = problemWith(readiness, "branch");
  return (
    <Dialog
      title="Publish to a branch"
      task={task}
      action={{ text: "Publish", icon: Upload, run, disabled: !branch.trim() }}
    >
      <p>
        {problem && `${capitalise(problem.message)}. `}Each publish replaces the session's commit on that branch, and
        never anyone else's.
      </p>
      <Field label="Branch" autofocus value={branch} onInput={setBranch} />
    </Dialog>
  );
}

/** Publishes at once, unless the branch has to be named first. */
export function startPublishing(cwd: string, readiness: Readiness | undefined, task: Task): void {
  if (readiness && problemWith(readiness, "branch")) openDialog(<BranchDialog cwd={cwd} readiness={readiness} />);
  else task.run((options) => publish({ cwd }, options));
}

/** The header's action while nothing is unsaved. */
export function PublishAction({ cwd, readiness, task }: { cwd: string; readiness: Readiness; task: Task }): VNode {
  const obstacle = problemWith(readiness, "remote") ?? problemWith(readiness, "changed");
  if (obstacle) {
    return (
      <span class="settled" title={capitalise(obstacle.message)}>
        <Icon of={Check} />
        No unsaved changes
      </span>
    );
  }
  const { base, branch, commit } = readiness;
  const items: MenuItem[] = [
    {
      text: "Create PR",
      note: `From ${branch}`,
      icon: GitPullRequestArrow,
      run: () => task.run((options) => publish({ cwd, pr: true }, options)),
    },
    {
      text: "Merge and push",
      note: `Fast-forward ${base ?? "the base"}`,
      icon: GitMerge,
      run: () => openDialog(<MergeDialog cwd={cwd} readiness={readiness} />),
    },
    {
      text: "Publish to another branch…",
      icon: GitBranch,
      run: () => openDialog(<BranchDialog cwd={cwd} readiness={readiness} />),
    },
  ];
  if (commit !== null && !task.busy) {
    return (
      <>
        <span class="settled green" title={`On ${branch}`}>
          <Icon of={Check} />
          Published
        </span>
        <Menu label="More ways to publish" icon={ChevronDown} tone="" items={items} />
      </>
    );
  }
  return (
    <div class="joined">
      <Button
        tone="primary"
        icon={Upload}
        keys={`${MOD} P`}
        busy={task.busy}
        onClick={() => startPublishing(cwd, readiness, task)}
      >
        Publish
      </Button>
      <Menu label="More ways to publish" icon={ChevronDown} tone="primary" items={items} />
    </div>
  );
}
