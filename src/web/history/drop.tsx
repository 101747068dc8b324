import { Trash2 } from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { SCROLLS } from "../browser/focus.ts";
import { useKeys } from "../browser/keys.ts";
import { plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { useTask } from "../components/task.ts";
import { Avatar, When } from "../components/text.tsx";
import { useSession } from "../session/context.ts";
import { BASE } from "../session/lineage.ts";
import { offerUndo } from "../session/undo.ts";

export type DropPreview = Output<"dropPreview">;

/** The panel that asks to confirm a drop. The graph above it marks the nodes that would be dropped. */
export function DropPanel({
  preview: { dropped, parent, workspaces },
  onClose,
}: {
  preview: DropPreview;
  onClose(): void;
}): VNode {
  const { locator, cwd, entries, select } = useSession();
  const task = useTask();
  const panel = useRef<HTMLElement>(null);
  useEffect(() => panel.current?.querySelector("button")?.focus(), []);
  useKeys({ Escape: onClose });
  const isCapture = dropped[0]?.kind === "wip";
  const what = isCapture
    ? "the unsaved work"
    : dropped.length === 1
      ? "the checkpoint"
      : plural(dropped.length, "checkpoint");
  const ref = dropped[0]?.id ?? "";
  const keepsWip = entries.some(({ kind, parent: on }) => kind === "wip" && dropped.some(({ id }) => id === on));
  const drop = (): void =>
    task.run(async (options) => {
      await call("drop", { ...locator, ref, seen: dropped.map(({ id }) => id) }, options);
      select(parent ?? BASE);
      onClose();
      if (!isCapture) offerUndo(`Dropped ${what}`, undefined, () => call("undrop", { ...locator, ref }));
      else if (cwd) offerUndo("Dropped the unsaved work", undefined, () => call("undo", { cwd }));
    });
  return (
    <section ref={panel} class="panel details" aria-label="Confirm the drop">
      <div class="panel-head">
        <div class="grow">
          <div class="heading">
            <h2>Drop {what}?</h2>
          </div>
          <p class="facts">
            {isCapture
              ? "It is only on this device."
              : `${dropped.length === 1 ? "It leaves" : "They leave"} the timeline on every device.`}{" "}
            No file on disk changes.
            {keepsWip && " WIP tips are kept."}
            {workspaces.length > 0 && ` The work in ${workspaces.join(", ")} will show as unsaved changes.`}
          </p>
        </div>
        <div class="actions">
          <Button onClick={onClose}>Cancel</Button>
          <Button tone="rose" icon={Trash2} busy={task.busy} onClick={drop}>
            Drop {what}
          </Button>
        </div>
      </div>
      <ul class="panel-body doomed-list" {...SCROLLS}>
        {dropped.map(({ id, title, author, time }) => (
          <li key={id}>
            <span class="clip">{title}</span>
            <span class="facts">
              <span>
                <Avatar name={author} />
                {author}
              </span>
              <When time={time} />
            </span>
          </li>
        ))}
      </ul>
    </section>
  );
}
