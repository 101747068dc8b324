import { ArrowDownToLine, GitMerge } from "lucide";
import type { VNode } from "preact";
import { call } from "../daemon/call.ts";
import { connection } from "../daemon/sign-in.ts";
import { useTask } from "../daemon/task.ts";
import { Button } from "../parts/button.tsx";
import { Notice, Problem } from "../parts/states.tsx";
import type { View } from "../route.ts";
import { useValue } from "../state.ts";
import { firstFew } from "../wording.ts";
import { useSession } from "./context.ts";
import { Proposals } from "./proposals.tsx";
import { offerUndoOfMove } from "./undo.ts";

function UnsavedMerge({ cwd, title, conflicts }: { cwd: string; title: string; conflicts: string[] }): VNode {
  const task = useTask();
  const setAside = (): void =>
    task.run(async (options) => {
      const { wip } = await call("restore", { cwd, ref: "@", only: "files" }, options);
      offerUndoOfMove(cwd, "Set the merge aside", wip ? "Restore its WIP tip to take it up again." : undefined);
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

/** What the person should know of the session, whichever view they are in. */
export function Notices({ view }: { view: View }): VNode {
  const { cwd, status, selected, go } = useSession();
  const isOnline = useValue(connection) === "online";
  const problem = isOnline && status?.sync.problems[0];
  const newer = view === "history" && status?.newer?.id !== selected && status?.newer;
  return (
    <>
      {problem && <Problem tone="amber" error={{ ...problem, message: `sync is paused: ${problem.message}` }} />}
      {cwd && status?.merging && <UnsavedMerge cwd={cwd} {...status.merging} />}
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
