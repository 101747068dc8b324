import { FolderOpen } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Summary } from "../client/answers.ts";
import { call } from "../client/call.ts";
import { startingDirectory } from "../client/sign-in.ts";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Field } from "../components/fields.tsx";
import { useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";
import { useSession } from "../session/context.ts";

/** Reduces a name to plain characters for use in a path, because names come from other devices. */
const slug = (name: string): string =>
  name
    .replace(/[^\p{L}\p{N}_]+/gu, "-")
    .replace(/^-|-$/g, "")
    .slice(0, 40) || "session";

/** Opens the session in a new directory: beside a clone of the same project if there is one. */
export function OpenDialog({ all }: { all: Summary[] }): VNode {
  const { summary, selected, go } = useSession();
  const clone = all.find(({ project, paths }) => project === summary.project && paths.length > 0)?.paths[0];
  const cwd = clone ?? startingDirectory();
  const isProject =
    clone !== undefined || cwd.endsWith(`/${summary.project}`) || all.some(({ paths }) => paths.includes(cwd));
  const parent = isProject ? cwd.slice(0, cwd.lastIndexOf("/")) : cwd.replace(/\/$/, "");
  const [directory, setDirectory] = useState(`${parent}/${slug(summary.project)}-${slug(summary.name)}`);
  const task = useTask({ inline: true });
  const open = (): void =>
    task.run(async (options) => {
      const { path } = await call(
        "open",
        { cwd, session: summary.id, directory: directory.trim(), ref: selected },
        options,
      );
      closeDialog();
      go("history", { at: undefined, in: path });
      showToast({ message: `Opened in ${path}` });
    });
  return (
    <Dialog
      title="Open in a workspace"
      task={task}
      action={{ text: "Open", icon: FolderOpen, run: open, disabled: !directory.trim() }}
    >
      <p>
        A new directory becomes a git worktree or a clone. In a clone that you have, unsaved work is captured first, and
        a git branch is checked out.
      </p>
      <Field label="Directory" autofocus value={directory} onInput={setDirectory} />
    </Dialog>
  );
}
