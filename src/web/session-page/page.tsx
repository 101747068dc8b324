import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { navigate, type SessionRoute, sessionUrl, type View } from "../browser/route.ts";
import type { Summary } from "../client/answers.ts";
import { type Topic, useQuery } from "../client/queries.ts";
import { startingDirectory } from "../client/sign-in.ts";
import { DialogOutlet } from "../components/dialog.tsx";
import { PageHead } from "../components/page-head.tsx";
import { Problem, Unanswered } from "../components/states.tsx";
import { Conversation } from "../conversation/conversation.tsx";
import { Changes } from "../diff/changes.tsx";
import { Comparison } from "../diff/comparison.tsx";
import { History } from "../history/history.tsx";
import { Recording } from "../recording/recording.tsx";
import { Review } from "../review/review.tsx";
import { type Session, SessionContext } from "../session/context.ts";
import { BASE } from "../session/lineage.ts";
import { Update } from "../update/update.tsx";
import { Activity } from "./activity.tsx";
import { Header } from "./header.tsx";
import { Notices } from "./notices.tsx";
import { Tabs } from "./tabs.tsx";

const VIEWS: Record<View, () => VNode> = {
  history: History,
  changes: Changes,
  diff: Comparison,
  conversation: Conversation,
  recording: Recording,
  update: Update,
  activity: Activity,
  review: Review,
};

export function SessionPage({ summary, route, all }: { summary: Summary; route: SessionRoute; all: Summary[] }): VNode {
  const { id, paths } = summary;
  const { view, params } = route;
  const workspace = [params.in, startingDirectory()].find((path) => path && paths.includes(path)) ?? paths[0];
  const topics: Topic[] = [`timeline:${id}`, `workspace:${id}`, `updating:${id}`, `base:${id}`];
  const status = useQuery("status", workspace === undefined ? null : { cwd: workspace }, [...topics, "sync"]);
  // If the workspace cannot be used, because its directory has gone say, read the session without it.
  const cwd = status.error && !status.data ? undefined : workspace;
  const locator = { session: id, cwd };
  const log = useQuery("log", locator, topics, { keep: true });
  const base = useQuery("base", { session: id }, [`timeline:${id}`]);
  const entries = log.data;
  const byId = useMemo(() => new Map(entries?.map((entry) => [entry.id, entry])), [entries]);

  if (!entries || !base.data) {
    return (
      <>
        <PageHead title={summary.name} facts={<span>{summary.project}</span>} />
        <Unanswered query={entries ? base : log} what="the session" />
        <DialogOutlet />
      </>
    );
  }
  const position = entries.findLast((entry) => (cwd ? entry.current : entry.kind === "checkpoint"))?.id ?? BASE;
  const { at = "" } = params;
  const chosen = at === BASE ? at : at && entries.find((entry) => entry.id.startsWith(at))?.id;
  const url: Session["url"] = (to, more) => sessionUrl(id, to, { at: params.at, in: params.in, ...more });
  const session: Session = {
    summary,
    cwd,
    locator,
    topics,
    status: status.data,
    isBehindBase: status.data?.behindBase ?? summary.behindBase,
    base: base.data,
    entries,
    byId,
    position,
    selected: chosen || position,
    params,
    url,
    go: (to, more, options) => navigate(url(to, more), options),
    select: (node) => navigate(url(view, { at: node }), { replace: true }),
  };
  const Shown = VIEWS[view];
  return (
    <SessionContext.Provider value={session}>
      <Header all={all} view={view} />
      <Tabs view={view} />
      {status.error && status.error.code !== "offline" && <Problem error={status.error} />}
      <Notices view={view} />
      <Shown />
      <DialogOutlet />
    </SessionContext.Provider>
  );
}
