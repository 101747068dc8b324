import { Trash2 } from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { call } from "../daemon/call.ts";
import { useTask } from "../daemon/task.ts";
import { SCROLLS } from "../focus.ts";
import { useKeys } from "../keys.ts";
import { Button } from "../parts/button.tsx";
import { Avatar, When } from "../parts/text.tsx";
import { useSession } from "../session/context.ts";
import { offerUndo } from "../session/undo.ts";
import { plural } from "../wording.ts";
import { BASE } from "./lineage.ts";

export type DropPreview = Output<"dropPreview">;

/** Asks for consent under the graph, which shows in rose all that would go. */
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
