import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import { call } from "../client/call.ts";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { useTask } from "../components/task.ts";
import { Audience } from "../session/audience.tsx";
import { useSession } from "../session/context.ts";
import { type Draft, DraftFields, KeyHints } from "../session/draft.tsx";

export function EditDialog({ entry }: { entry: LogEntry }): VNode {
  const { locator } = useSession();
  const [draft, setDraft] = useState<Draft>({ title: entry.title, description: entry.description });
  const task = useTask({ inline: true });
  const save = (): void =>
    task.run(async (options) => {
      // Send only the edited fields, so as not to overwrite a teammate's change to the other one.
      const title = draft.title === entry.title ? undefined : draft.title;
      const description = draft.description === entry.description ? undefined : draft.description;
      if (title !== undefined || description !== undefined)
        await call("edit", { ...locator, ref: entry.id, title, description }, options);
      closeDialog();
    });
  return (
    <Dialog
      title="Edit the checkpoint"
      task={task}
      aside={<KeyHints />}
      action={{ text: "Save", run: save, disabled: !draft.title.trim() }}
    >
      <DraftFields draft={draft} onChange={setDraft} />
      <Audience will={`see these words on ${entry.author}'s checkpoint`} />
    </Dialog>
  );
}
