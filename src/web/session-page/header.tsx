import { Eye, Folder, FolderOpen, GitBranch, RefreshCw, Save, TriangleAlert } from "lucide";
import type { VNode } from "preact";
import { MOD, useKeys } from "../browser/keys.ts";
import type { View } from "../browser/route.ts";
import { useValue } from "../browser/state.ts";
import { plural } from "../browser/wording.ts";
import type { Summary } from "../client/answers.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { openDialog } from "../components/dialog.tsx";
import { Icon } from "../components/icon.tsx";
import { PageHead } from "../components/page-head.tsx";
import { useTask } from "../components/task.ts";
import { useSession } from "../session/context.ts";
import { SaveDialog } from "../session/save-dialog.tsx";
import { runOf } from "../update/run.ts";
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
        <span class="where" title={`The base branch, ${base.branch}`}>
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

/** The button that opens the session in a workspace. The keys to save and publish do the same, as both need one. */
function OpenAction({ all }: { all: Summary[] }): VNode {
  const open = (): void => openDialog(<OpenDialog all={all} />);
  useKeys({ "mod+k": open, "mod+p": open });
  return (
    <Button tone="primary" icon={FolderOpen} onClick={open}>
      Open in a workspace
    </Button>
  );
}

/** The header's one main button, for the step that has to come next. */
function MainAction({ cwd, view }: { cwd: string; view: View }): VNode | null {
  const { summary, status, topics, go } = useSession();
  const run = useValue(runOf(summary.id));
  const readiness = useQuery("publishCheck", { cwd }, topics).data;
  const publishing = useTask();
  const compose = (): void => openDialog(<SaveDialog cwd={cwd} />);
  useKeys({ "mod+k": compose, "mod+p": () => startPublishing(cwd, readiness, publishing) });
  if (!status) return null;
  const state = run.state === "running" ? "running" : status.update?.state;
  if (state === "running" || state === "conflicts") {
    // The update view has its own button for the next step.
    if (view === "update") return null;
    return (
      <Button tone="amber" icon={state === "running" ? RefreshCw : TriangleAlert} onClick={() => go("update")}>
        {state === "running" ? "Updating…" : "Resolve conflicts"}
      </Button>
    );
  }
  if (status.behindBase) {
    if (view === "update") return null;
    return (
      <Button tone="amber" icon={RefreshCw} onClick={() => go("update")}>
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
