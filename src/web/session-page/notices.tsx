import { ArrowDownToLine, GitMerge, SearchX, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import type { View } from "../browser/route.ts";
import { useValue } from "../browser/state.ts";
import { firstFew } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { connection } from "../client/sign-in.ts";
import { Button } from "../components/button.tsx";
import { Notice, Problem } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { When } from "../components/text.tsx";
import { useSession } from "../session/context.ts";
import { offerToBringBack } from "../session/drop.tsx";
import { offerUndoOfCheckout } from "../session/undo.ts";
import { Proposals } from "./proposals.tsx";

function UnsavedMerge({ cwd, title, conflicts }: { cwd: string; title: string; conflicts: string[] }): VNode {
  const task = useTask();
  const setAside = (): void =>
    task.run(async (options) => {
      const { wip } = await call("restore", { cwd, ref: "@", only: "files" }, options);
      offerUndoOfCheckout(cwd, "Set the merge aside", wip ? "Restore its WIP tip to take it up again." : undefined);
    });
  const action = (
    <Button busy={task.busy} onClick={setAside}>
      Set aside
    </Button>
  );
  return (
    <Notice tone={conflicts.length > 0 ? "amber" : "violet"} icon={GitMerge} action={action}>
      The merge of <strong>{title}</strong> is not saved yet.
      {conflicts.length > 0 && ` It left conflicts in ${firstFew(conflicts)}.`}
    </Notice>
  );
}

function DroppedPosition({ dropped }: { dropped: NonNullable<Output<"status">["dropped"]> }): VNode {
  const { checkpoint, title, author, device, time, expired, movedOn } = dropped;
  const session = useSession();
  const task = useTask();
  const action = (
    <Button busy={task.busy} onClick={() => task.run((options) => offerToBringBack(session, checkpoint, options))}>
      Bring back
    </Button>
  );
  return (
    <Notice tone="amber" icon={Trash2} action={action}>
      {author} dropped <strong>{title}</strong>, where this workspace was, <When time={time} /> on {device}
      {expired && ", as its retention period had ended"}.
      {!movedOn && " Your files are untouched, and now show as unsaved changes."}
    </Notice>
  );
}

/** How long to wait before reporting an unknown node: the URL may name a new one before the timeline has it. */
const GRACE_MS = 600;

function MissingNode({ id }: { id: string }): VNode | null {
  const { select } = useSession();
  const [isDue, setDue] = useState(false);
  useEffect(() => {
    const timer = setTimeout(() => setDue(true), GRACE_MS);
    return () => clearTimeout(timer);
  }, []);
  if (!isDue) return null;
  return (
    <Notice tone="amber" icon={SearchX} action={<Button onClick={() => select(undefined)}>Dismiss</Button>}>
      <code>{short(id)}</code> is not in this timeline, so another node is shown. It was dropped, or has not synced yet.
    </Notice>
  );
}

/** The notices about the session that show above every view. */
export function Notices({ view }: { view: View }): VNode {
  const { cwd, status, selected, params, go } = useSession();
  const isOnline = useValue(connection) === "online";
  const problem = isOnline && status?.sync.problems[0];
  const newer = view === "history" && status?.newer?.id !== selected && status?.newer;
  return (
    <>
      {problem && <Problem tone="amber" error={{ ...problem, message: `sync is paused: ${problem.message}` }} />}
      {status?.dropped && <DroppedPosition dropped={status.dropped} />}
      {cwd && status?.merging && <UnsavedMerge cwd={cwd} {...status.merging} />}
      {params.at && !selected.startsWith(params.at) && <MissingNode key={params.at} id={params.at} />}
      <Proposals />
      {newer && (
        <Notice
          tone="accent"
          icon={ArrowDownToLine}
          action={<Button onClick={() => go("history", { at: newer.id })}>Show</Button>}
        >
          {newer.author} saved <strong>{newer.title}</strong> on {newer.device}.
        </Notice>
      )}
    </>
  );
}
