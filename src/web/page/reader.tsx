import { Eye, EyeOff, FileDiff, GitBranch } from "lucide";
import type { VNode } from "preact";
import { useEffect, useErrorBoundary, useMemo } from "preact/hooks";
import type { PageData } from "../../api/operations.ts";
import { explain } from "../../domain/errors.ts";
import { pairKey } from "../../domain/page-format.ts";
import { navigate, type SessionRoute, sessionUrl, useRoute, type View } from "../browser/route.ts";
import { dateAndTime, plural } from "../browser/wording.ts";
import { Button } from "../components/button.tsx";
import { DialogOutlet } from "../components/dialog.tsx";
import { Icon } from "../components/icon.tsx";
import { PageHead } from "../components/page-head.tsx";
import { Unanswered } from "../components/states.tsx";
import { Conversation } from "../conversation/conversation.tsx";
import { Comparison } from "../diff/comparison.tsx";
import { Graph } from "../graph/graph.tsx";
import { Details } from "../history/details.tsx";
import { Recording } from "../recording/recording.tsx";
import { Review } from "../review/review.tsx";
import { type Session, SessionContext, useSession } from "../session/context.ts";
import { BASE } from "../session/lineage.ts";
import { Tabs } from "../session-page/tabs.tsx";

const START: Pick<SessionRoute, "view" | "params"> = { view: "review", params: {} };

function History(): VNode {
  const { byId, selected, go } = useSession();
  const actions = (
    <div class="actions">
      {byId.has(selected) && (
        <Button icon={FileDiff} onClick={() => go("diff", { at: selected })}>
          View diff
        </Button>
      )}
    </div>
  );
  return (
    <div class="split">
      <Graph name="history" />
      <Details actions={actions} />
    </div>
  );
}

function viewsOf({ castLines }: PageData): Map<View, () => VNode> {
  const views = new Map<View, () => VNode>([
    ["review", Review],
    ["history", History],
    ["diff", Comparison],
    ["conversation", Conversation],
  ]);
  return castLines.length > 0 ? views.set("recording", Recording) : views;
}

function Facts({ data: { base, time, leftOut } }: { data: PageData }): VNode {
  return (
    <>
      <span class="where">
        <Icon of={Eye} />
        <span>A read-only copy from {dateAndTime(time)}</span>
      </span>
      {base.branch && (
        <span class="where" title="The base branch">
          <Icon of={GitBranch} />
          <span>{base.branch}</span>
        </span>
      )}
      {leftOut > 0 && (
        <span class="where left-out" title="Files that may hold secrets, or are very large, are in no diff">
          <Icon of={EyeOff} />
          <span>{plural(leftOut, "changed file")} left out</span>
        </span>
      )}
    </>
  );
}

/** Shows the page's one session, as the app shows a session that is open in no workspace. */
export function Reader({ data }: { data: PageData }): VNode {
  const { summary, base, log: entries } = data;
  const route = useRoute();
  const [crash, recover] = useErrorBoundary();
  useEffect(recover, [route]);
  const byId = useMemo(() => new Map(entries.map((entry) => [entry.id, entry])), [entries]);
  const views = viewsOf(data);
  const { view, params } = route.page === "session" && views.has(route.view) ? route : START;
  // Every view starts at what the review is of, since the latest checkpoint may be an experiment that came after it.
  const position = data.reviews[0]?.checkpoint ?? BASE;
  const { at = "" } = params;
  const url: Session["url"] = (to, more) => sessionUrl(summary.id, to, { at: params.at, ...more });
  const session: Session = {
    summary,
    cwd: undefined,
    locator: { session: summary.id },
    topics: [],
    status: undefined,
    isBehindBase: false,
    base,
    entries,
    byId,
    position,
    selected: at === BASE || byId.has(at) ? at : position,
    params,
    url,
    go: (to, more, options) => navigate(url(to, more), options),
    select: (node) => navigate(url(view, { at: node }), { replace: true }),
    only: { views: [...views.keys()], hasDiff: (from, to) => pairKey(from, to) in data.diffs },
  };
  const Shown = views.get(view) ?? Review;
  return (
    <div class="shell">
      <main tabIndex={-1}>
        <SessionContext.Provider value={session}>
          <PageHead title={summary.name} facts={<Facts data={data} />} />
          <Tabs view={view} />
          {crash ? (
            <Unanswered what="this view" query={{ data: undefined, error: explain(crash), retry: recover }} />
          ) : (
            <Shown />
          )}
          <DialogOutlet />
        </SessionContext.Provider>
      </main>
    </div>
  );
}
