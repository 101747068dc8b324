import { Rewind } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { call } from "../client/call.ts";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Field, Options } from "../components/fields.tsx";
import { useTask } from "../components/task.ts";
import { useSession } from "../session/context.ts";
import { offerUndoOfCheckout } from "../session/undo.ts";
import { useConversations } from "./chooser.tsx";

const SCOPES = [
  { value: "both", text: "Files and conversation" },
  { value: "conversation", text: "Conversation only", note: "The files stay as they are now." },
  { value: "files", text: "Files only", note: "The agent keeps what it has been told." },
] as const;

/** The dialog that rewinds to just before a prompt. */
export function RewindDialog({ cwd, message }: { cwd: string; message: Message }): VNode {
  const { select } = useSession();
  const [scope, setScope] = useState<(typeof SCOPES)[number]["value"]>("both");
  const [lesson, setLesson] = useState("");
  // Forks share their first messages, so a message alone does not say which conversation is meant.
  const conversation = useConversations().shown?.current ? undefined : message.conversation;
  const task = useTask({ inline: true });
  const rewind = (): void =>
    task.run(async (options) => {
      const summary = (scope !== "files" && lesson.trim()) || undefined;
      const only = scope === "both" ? undefined : scope;
      const { resume, switched } = await call(
        "rewind",
        { cwd, before: message.id, conversation, only, summary },
        options,
      );
      closeDialog();
      select(undefined);
      const hint =
        resume && switched
          ? "A running agent keeps its old context. Run `waymark resume` to go on from here."
          : undefined;
      offerUndoOfCheckout(cwd, "Rewound", hint);
    });
  return (
    <Dialog title="Rewind to before this prompt" task={task} action={{ text: "Rewind", icon: Rewind, run: rewind }}>
      <p>The later turns and your unsaved work are kept, and Undo brings them back.</p>
      <blockquote class="quoted">{message.text.slice(0, 400)}</blockquote>
      <Options label="What goes back" value={scope} options={[...SCOPES]} onChange={setScope} />
      {scope !== "files" && (
        <Field
          label="What the detour taught"
          rows={2}
          placeholder="The resumed agent is told this (optional)"
          value={lesson}
          onInput={setLesson}
        />
      )}
    </Dialog>
  );
}
