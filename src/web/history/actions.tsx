import { Anchor, FileDiff, GitFork, GitMerge, History, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import { plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { refresh } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { openDialog } from "../components/dialog.tsx";
import { useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";
import { useSession } from "../session/context.ts";
import type { DropPreview } from "../session/drop.tsx";
import { subtree, workIn } from "../session/lineage.ts";
import { SaveDialog } from "../session/save-dialog.tsx";
import { offerUndoOfCheckout } from "../session/undo.ts";
import { AnchorPicker } from "../update/anchor-picker.tsx";
import { ForkDialog } from "./fork-dialog.tsx";

/** The buttons that act on the selected node. An action that does not apply to it is not shown. */
export function NodeActions({ onDrop }: { onDrop(preview: DropPreview): void }): VNode {
  const { cwd, status, locator, entries, byId, selected, position, select, go } = useSession();
  const [restoring, merging, previewing] = [useTask(), useTask(), useTask()];
  const entry = byId.get(selected);
  const isCheckpoint = entry?.kind === "checkpoint";
  const { holdsPosition, isAnotherLine } = useMemo(
    () => ({
      holdsPosition: subtree(entries, selected).has(position),
      isAnotherLine: !subtree(entries, position).has(selected) && !workIn(entries, position).has(selected),
    }),
    [entries, selected, position],
  );

  const restore = (at: string): void =>
    restoring.run(async (options) => {
      const { wip } = await call("restore", { cwd: at, ref: selected }, options);
      await refresh();
      select(undefined);
      offerUndoOfCheckout(
        at,
        `Restored ${entry ? `“${entry.title}”` : "the base"}`,
        wip ? "Your unsaved work is kept as a WIP tip." : undefined,
      );
    });
  const merge = (at: string, { title }: LogEntry): void =>
    merging.run(async (options) => {
      const { alreadyMerged, conflicts } = await call("merge", { cwd: at, ref: selected }, options);
      if (alreadyMerged) return showToast({ message: "All of it has been merged already" });
      await refresh();
      offerUndoOfCheckout(
        at,
        `Merged “${title}” into your files`,
        conflicts.length > 0 ? `With conflicts in ${plural(conflicts.length, "file")}.` : undefined,
      );
      openDialog(<SaveDialog cwd={at} />);
    });
  const preview = (): void =>
    previewing.run(async (options) => onDrop(await call("dropPreview", { ...locator, ref: selected }, options)));

  return (
    <div class="actions">
      {cwd && selected !== position && (
        <Button icon={History} busy={restoring.busy} onClick={() => restore(cwd)}>
          Restore
        </Button>
      )}
      {entry && (
        <Button icon={FileDiff} onClick={() => go("diff", { at: entry.id })}>
          View diff
        </Button>
      )}
      {cwd && isCheckpoint && isAnotherLine && !status?.merging && entry.pending === byId.get(position)?.pending && (
        <Button icon={GitMerge} busy={merging.busy} onClick={() => merge(cwd, entry)}>
          Merge into current
        </Button>
      )}
      {cwd && !entry && (
        <Button icon={Anchor} onClick={() => openDialog(<AnchorPicker cwd={cwd} />)}>
          Choose the anchor
        </Button>
      )}
      {isCheckpoint && (
        <Button icon={GitFork} onClick={() => openDialog(<ForkDialog entry={entry} />)}>
          Fork
        </Button>
      )}
      {entry && !(cwd && holdsPosition) && (
        <Button class="danger" icon={Trash2} busy={previewing.busy} onClick={preview}>
          Drop
        </Button>
      )}
    </div>
  );
}
