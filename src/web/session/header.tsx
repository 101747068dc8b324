import { Eye, Folder, FolderOpen, GitBranch, RefreshCw, Save, TriangleAlert } from "lucide";
import type { VNode } from "preact";
import type { Summary } from "../daemon/answers.ts";
import { useQuery } from "../daemon/queries.ts";
import { useTask } from "../daemon/task.ts";
import { MOD, useKeys } from "../keys.ts";
import { Button } from "../parts/button.tsx";
import { openDialog } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import type { View } from "../route.ts";
import { PageHead } from "../shell/page-head.tsx";
import { useValue } from "../state.ts";
import { runOf, startUpdate } from "../update/run.ts";
import { plural } from "../wording.ts";
import { Composer } from "./composer.tsx";
import { useSession } from "./context.ts";
import { OpenDialog } from "./open-dialog.tsx";
import { PublishAction, startPublishing } from "./publish.tsx";

function Workspace(): VNode {
  const { summary, cwd, go } = useSession();
  if (cwd === undefined && summary.paths.length < 2) {
    return (
      <span class="where">
        <Icon of={Eye} />
        <span>Not open on this device</span>
      </span>
    );
  }
  return (
    <span class="where" title={cwd}>
      <Icon of={Folder} />
      {summary.paths.length > 1 ? (
        <select
          aria-label="Workspace"
          value={cwd ?? ""}
          onChange={(event) => go("history", { in: event.currentTarget.value })}
        >
          {cwd === undefined && (
            <option value="" disabled>
              Choose a workspace
            </option>
          )}
          {summary.paths.map((path) => (
            <option key={path}>{path}</option>
          ))}
        </select>
      ) : (
        <span>{cwd?.split("/").at(-1)}</span>
      )}
    </span>
  );
}

export function Header({ all, view }: { all: Summary[]; view: View }): VNode {
  const { summary, base, cwd } = useSession();
  const facts = (
    <>
      <Workspace />
      {base.branch && (
        <span class="where" title="The base branch">
          <Icon of={GitBranch} />
          <span>{base.branch}</span>
        </span>
      )}
    </>
  );
  return (
    <PageHead title={summary.name} facts={facts}>
      {cwd === undefined ? <OpenAction all={all} /> : <MainAction cwd={cwd} view={view} />}
    </PageHead>
  );
}

/** Saving and publishing need a workspace, so their keys lead here too. */
function OpenAction({ all }: { all: Summary[] }): VNode {
  const open = (): void => openDialog(<OpenDialog all={all} />);
  useKeys({ "mod+k": open, "mod+p": open });
  return (
    <Button tone="primary" icon={FolderOpen} onClick={open}>
      Open in a workspace
    </Button>
  );
}

/** One action at a time: whichever has to come next. */
function MainAction({ cwd, view }: { cwd: string; view: View }): VNode | null {
  const session = useSession();
  const { summary, status, topics, go } = session;
  const run = useValue(runOf(summary.id));
  const readiness = useQuery("publishCheck", { cwd }, topics).data;
  const publishing = useTask();
  const compose = (): void => openDialog(<Composer cwd={cwd} />);
  useKeys({ "mod+k": compose, "mod+p": () => startPublishing(cwd, readiness, publishing) });
  if (!status) return null;
  const state = run.state === "running" ? "running" : status.update?.state;
  if (state === "running" || state === "conflicts") {
    // The update's own view has the next step.
    if (view === "update") return null;
    return (
      <Button tone="amber" icon={state === "running" ? RefreshCw : TriangleAlert} onClick={() => go("update")}>
        {state === "running" ? "Updating…" : "Resolve conflicts"}
      </Button>
    );
  }
  if (status.behindBase) {
    const update = (): void => {
      go("update");
      void startUpdate(session, { resume: false });
    };
    return (
      <Button tone="amber" icon={RefreshCw} onClick={update}>
        {state === "unfinished" ? "Finish the update" : "Update from base"}
      </Button>
    );
  }
  const { length } = status.changes;
  if (length > 0 || status.merging) {
    return (
      <Button tone="primary" icon={Save} keys={`${MOD} K`} onClick={compose}>
        {length > 0 ? plural(length, "change") : "Save the merge"}
      </Button>
    );
  }
  return readiness ? <PublishAction cwd={cwd} readiness={readiness} task={publishing} /> : null;
}
