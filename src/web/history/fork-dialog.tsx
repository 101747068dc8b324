import { GitFork } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import { navigate, sessionUrl } from "../browser/route.ts";
import { call } from "../client/call.ts";
import { refresh } from "../client/queries.ts";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Field } from "../components/fields.tsx";
import { useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";
import { Audience } from "../session/audience.tsx";
import { useSession } from "../session/context.ts";

export function ForkDialog({ entry }: { entry: LogEntry }): VNode {
  const { summary, locator } = useSession();
  const [name, setName] = useState(`${summary.name}-fork`);
  const task = useTask({ inline: true });
  const fork = (): void =>
    task.run(async (options) => {
      const forked = await call("fork", { ...locator, ref: entry.id, name }, options);
      await refresh();
      closeDialog();
      navigate(sessionUrl(forked.session));
      showToast({ message: `Forked into ${forked.name}` });
    });
  return (
    <Dialog
      title="Fork into a new session"
      task={task}
      action={{ text: "Fork", icon: GitFork, run: fork, disabled: !name.trim() }}
    >
      <p>
        It starts with the files and the conversation of <strong>{entry.title}</strong>. This session stays as it is.
      </p>
      <Field label="Name" autofocus maxLength={200} value={name} onInput={setName} />
      <Audience will="see the new session" />
    </Dialog>
  );
}
