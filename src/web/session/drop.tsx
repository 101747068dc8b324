import { Trash2, Undo2, Upload } from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { byAuthor, whoseWork } from "../../text/drops.ts";
import { SCROLLS } from "../browser/focus.ts";
import { useKeys } from "../browser/keys.ts";
import { plural } from "../browser/wording.ts";
import { type CallOptions, call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { Notice } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Avatar, Badge, When } from "../components/text.tsx";
import { showToast } from "../components/toasts.tsx";
import { Audience } from "./audience.tsx";
import { type Session, useSession } from "./context.ts";
import { BASE } from "./lineage.ts";
import { offerUndo } from "./undo.ts";

export type DropPreview = Output<"dropPreview">;

function Rows({ dropped }: Pick<DropPreview, "dropped">): VNode {
  return (
    <>
      {dropped.map(({ id, title, author, time, publishedTo }) => (
        <li key={id}>
          <span class="clip">{title}</span>
          <span class="facts">
            {publishedTo !== null && <Badge tone="green">Published</Badge>}
            <span>
              <Avatar name={author} />
              {author}
            </span>
            <When time={time} />
          </span>
        </li>
      ))}
    </>
  );
}

/** The panel that asks to confirm a drop. The graph above it marks the nodes that would be dropped. */
export function DropPanel({ preview, onClose }: { preview: DropPreview; onClose(): void }): VNode {
  const { dropped, parent, workspaces, sharedWith } = preview;
  const { locator, cwd, entries, select } = useSession();
  const task = useTask();
  const panel = useRef<HTMLElement>(null);
  useEffect(() => panel.current?.querySelector("button")?.focus(), []);
  useKeys({ Escape: onClose });
  const isCapture = dropped[0]?.kind === "wip";
  const isOne = dropped.length === 1;
  const what = isCapture ? "the unsaved work" : isOne ? "the checkpoint" : plural(dropped.length, "checkpoint");
  const ref = dropped[0]?.id ?? "";
  const keepsWip = entries.some(({ kind, parent: on }) => kind === "wip" && dropped.some(({ id }) => id === on));
  const published = dropped.findLast(({ publishedTo }) => publishedTo !== null);
  const drop = (): void =>
    task.run(async (options) => {
      await call("drop", { ...locator, ref, seen: dropped.map(({ id }) => id) }, options);
      select(parent ?? BASE);
      onClose();
      if (!isCapture) offerUndo(`Dropped ${what}`, undefined, () => call("undrop", { ...locator, ref }));
      else if (cwd) offerUndo("Dropped the unsaved work", undefined, () => call("undo", { cwd }));
    });
  return (
    <section ref={panel} class="panel details dropping" aria-label="Confirm the drop">
      <div class="panel-head">
        <div class="grow">
          <div class="heading">
            <h2>Drop {what}?</h2>
          </div>
          <p class="consequences">
            {isCapture ? (
              "It is only on this device."
            ) : (
              <>
                <strong>
                  Saved {whoseWork(byAuthor(dropped))}
                  {!published && ", and not published"}.
                </strong>{" "}
                {isOne ? "It leaves" : "They leave"} the timeline on every device
                {sharedWith && `, for everyone in ${sharedWith}`}.
              </>
            )}{" "}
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
      {published && (
        <Notice tone="amber" icon={Upload}>
          <strong>{published.title}</strong> is published to {published.publishedTo}. The branch stays, but a reviewer
          will no longer find the checkpoint behind it.
        </Notice>
      )}
      <ul class="panel-body doomed-list" {...SCROLLS}>
        <Rows dropped={dropped} />
      </ul>
    </section>
  );
}

async function bringBack(locator: Session["locator"], ref: string, options: CallOptions): Promise<void> {
  const { restored, filesGone } = await call("undrop", { ...locator, ref }, options);
  const but = filesGone.length > 0 ? `, but the files of ${filesGone.length} are gone` : "";
  showToast({ message: `Brought back ${plural(restored.length, "checkpoint")}${but}` });
}

function BringBackDialog({ id, preview }: { id: string; preview: Output<"undrop"> }): VNode {
  const { locator } = useSession();
  const task = useTask({ inline: true });
  const run = (): void => task.run((options) => bringBack(locator, id, options).then(closeDialog));
  return (
    <Dialog
      wide
      title={`Bring back ${plural(preview.restored.length, "checkpoint")}?`}
      task={task}
      action={{ text: "Bring back", icon: Undo2, run }}
    >
      <p>What was dropped together returns together, on every device. No file on disk changes.</p>
      <ul class="doomed-list preview-list" aria-label="Checkpoints" {...SCROLLS}>
        <Rows dropped={preview.checkpoints ?? []} />
      </ul>
      <Audience will="have them in the timeline again" />
    </Dialog>
  );
}

/** Brings back a checkpoint that the user has seen named. If others would come with it, this lists them and asks first. */
export async function offerToBringBack(
  { locator }: Pick<Session, "locator">,
  id: string,
  options: CallOptions,
): Promise<void> {
  const preview = await call("undrop", { ...locator, ref: id, dryRun: true }, options);
  if (preview.restored.length === 1) return bringBack(locator, id, options);
  openDialog(<BringBackDialog id={id} preview={preview} />);
}
