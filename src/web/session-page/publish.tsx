import { Check, ChevronDown, GitBranch, GitMerge, GitPullRequestArrow, type IconNode, Upload } from "lucide";
import type { VNode } from "preact";
import { useId, useState } from "preact/hooks";
import type { Input, Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { SCROLLS } from "../browser/focus.ts";
import { MOD } from "../browser/keys.ts";
import { capitalise, count } from "../browser/wording.ts";
import { type CallOptions, call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { Field } from "../components/fields.tsx";
import { Icon } from "../components/icon.tsx";
import { Menu, type MenuItem } from "../components/menu.tsx";
import { type Task, useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";
import { FileLabel, Totals } from "../diff/file-label.tsx";

type Readiness = Output<"publishCheck">;
type Preview = Output<"publishPreview">;
/** `branch` is a plain publish whose branch the user names. */
type Way = "publish" | "branch" | "pr" | "merge";

const MOST_FILES = 200;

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

function wordsFor(
  way: Way,
  { base, branch, remote }: Preview,
): { title: string; text: string; icon: IconNode; next: string } {
  if (way === "merge") {
    const next = ` Then ${base} on ${remote} is fast-forwarded to it, which cannot be undone from here.`;
    return { title: `Merge into ${base} and push?`, text: "Merge and push", icon: GitMerge, next };
  }
  if (way === "pr") {
    const next = ` Then a pull request into ${base} is opened, with this message as its title and text.`;
    return { title: "Create a pull request", text: "Create PR", icon: GitPullRequestArrow, next };
  }
  return { title: `Publish to ${way === "branch" ? "a branch" : branch}`, text: "Publish", icon: Upload, next: "" };
}

interface PublishDialogProps {
  cwd: string;
  way: Way;
  preview: Preview;
  /** Why the session's own branch cannot be used as it is. The user then names one. */
  branchProblem: string | undefined;
}

/** Shows the commit that is about to be pushed: where it goes, its message and its files. */
function PublishDialog({ cwd, way, preview, branchProblem }: PublishDialogProps): VNode {
  const { checkpoint, publishedMessage, files, remote, replaces } = preview;
  const offered = publishedMessage ?? preview.message;
  const [message, setMessage] = useState(offered);
  const [branch, setBranch] = useState(preview.branch);
  const task = useTask({ inline: true });
  const field = useId();
  const namesBranch = way === "branch" || branchProblem !== undefined;
  const isSameBranch = branch.trim() === preview.branch;
  // A request with a message makes a new commit, so leave it out where the daemon would use the same one anyway.
  const isImplied = message === offered && (offered === preview.message || (isSameBranch && way !== "pr"));
  const isPushed = isImplied && isSameBranch && publishedMessage !== null;
  const input = {
    cwd,
    seen: checkpoint,
    branch: branch.trim(),
    message: isImplied ? undefined : message,
    pr: way === "pr",
    merge: way === "merge",
  };
  const run = (): void => task.run((options) => publish(input, options).then(closeDialog));
  const { title, next, ...action } = wordsFor(way, preview);
  return (
    <Dialog
      wide
      title={title}
      task={task}
      aside={
        <span class="key-hints">
          <kbd>{MOD} Enter</kbd> pushes <kbd>Esc</kbd> cancels
        </span>
      }
      action={{ ...action, run, disabled: !branch.trim() || !message.trim() }}
    >
      <p>
        {branchProblem && `${capitalise(branchProblem)}. `}
        {isPushed ? "This commit is already on " : "The current checkpoint is pushed as one commit to "}
        <strong>{branch.trim() || "the branch"}</strong> on {remote}.
        {replaces &&
          isSameBranch &&
          !isPushed &&
          ` It replaces ${short(replaces.commit)}, which ${replaces.author} published.`}
        {next} The conversation is not pushed.
      </p>
      {namesBranch && <Field label="Branch" autofocus value={branch} onInput={setBranch} />}
      <div class="field">
        <label for={field}>Commit message</label>
        {/* Enter breaks the line here, as in git's editor, and so cannot push half a message. */}
        <textarea
          id={field}
          rows={4}
          autofocus={!namesBranch}
          value={message}
          onInput={(event) => setMessage(event.currentTarget.value)}
          onKeyDown={({ key, ctrlKey, metaKey, currentTarget }) => {
            if (key === "Enter" && (ctrlKey || metaKey)) currentTarget.form?.requestSubmit();
          }}
        />
      </div>
      <div class="preview-files">
        <Totals files={files} />
        <ul class="preview-list" aria-label="Files" {...SCROLLS}>
          {files.slice(0, MOST_FILES).map((file) => (
            <li key={file.path}>
              <FileLabel file={file} withOrigin />
            </li>
          ))}
          {files.length > MOST_FILES && <li class="muted">And {count(files.length - MOST_FILES)} more.</li>}
        </ul>
      </div>
    </Dialog>
  );
}

/** Opens the dialog that shows what would be published. Nothing is pushed until the user agrees there. */
export function startPublishing(cwd: string, readiness: Readiness | undefined, task: Task, way: Way = "publish"): void {
  task.run(async (options) => {
    const preview = await call("publishPreview", { cwd }, options);
    const branchProblem = problemWith(readiness ?? (await call("publishCheck", { cwd })), "branch")?.message;
    openDialog(<PublishDialog cwd={cwd} way={way} preview={preview} branchProblem={branchProblem} />);
  });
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
      run: () => startPublishing(cwd, readiness, task, "pr"),
    },
    {
      text: "Merge and push",
      note: `Fast-forward ${base ?? "the base"}`,
      icon: GitMerge,
      run: () => startPublishing(cwd, readiness, task, "merge"),
    },
    {
      text: "Publish to another branch…",
      icon: GitBranch,
      run: () => startPublishing(cwd, readiness, task, "branch"),
    },
  ];
  if (commit !== null) {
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
