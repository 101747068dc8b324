import { TriangleAlert } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { dateAndTime, firstFew, plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Notice } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { showToast, showWarning } from "../components/toasts.tsx";
import { Audience } from "./audience.tsx";
import { useSession } from "./context.ts";
import { type Draft, DraftFields, KeyHints } from "./draft.tsx";

export function SaveDialog({ cwd }: { cwd: string }): VNode {
  const { status, select } = useSession();
  const merge = status?.merging;
  const title = merge ? `Merge ${merge.title}`.slice(0, 1000) : dateAndTime(Date.now());
  const [draft, setDraft] = useState<Draft>({ title, description: "" });
  const task = useTask({ inline: true });
  const save = (force: boolean): void =>
    task.run(async (options) => {
      const input = { cwd, title: draft.title.trim() || title, description: draft.description || undefined, force };
      const { created, title: saved, skipped } = await call("save", input, options);
      closeDialog();
      select(undefined);
      const left = skipped.map(({ path, reason }) => `${path} (${reason})`);
      if (left.length > 0) showWarning(`Not saved: ${firstFew(left)}`);
      // If no checkpoint was made, the daemon has sent a warning that says so.
      if (created) showToast({ message: `Saved “${saved}”` });
    });
  const changes = status?.changes.length ?? 0;
  const anyway = (
    <Button class="danger" onClick={() => save(true)}>
      Save with the markers
    </Button>
  );
  return (
    <Dialog
      title={merge ? "Save the merge" : "Save a checkpoint"}
      task={task}
      aside={task.error?.code === "conflicts" ? anyway : <KeyHints />}
      action={{ text: "Save", run: () => save(false) }}
    >
      <p>
        {changes > 0 ? plural(changes, "changed file") : "No file has changed"}, on top of{" "}
        <strong>{status?.title ?? "the base"}</strong>.
      </p>
      {merge && merge.conflicts.length > 0 && !task.error && (
        <Notice tone="amber" icon={TriangleAlert}>
          Both lines changed <strong>{firstFew(merge.conflicts)}</strong>. Check the result in your editor before you
          save.
        </Notice>
      )}
      {status && status.secrets.length > 0 && (
        <Notice tone="amber" icon={TriangleAlert}>
          Saving sends the team what looks like a secret: <strong>{firstFew(status.secrets)}</strong>.
        </Notice>
      )}
      <DraftFields draft={draft} onChange={setDraft} />
      <Audience will="see its files and its conversation" />
    </Dialog>
  );
}
