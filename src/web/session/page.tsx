import {
  FileDiff,
  type IconNode,
  MessagesSquare,
  Activity as Pulse,
  RefreshCw,
  SquareTerminal,
  Waypoints,
} from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import { Conversation } from "../conversation/conversation.tsx";
import { type Topic, useQuery } from "../daemon/queries.ts";
import { Changes } from "../diff/changes.tsx";
import { Comparison } from "../diff/comparison.tsx";
import { History } from "../history/history.tsx";
import { BASE } from "../history/layout.ts";
import { DialogOutlet } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Problem, Unanswered } from "../parts/states.tsx";
import { Recording } from "../recording/recording.tsx";
import { navigate, type SessionRoute, sessionUrl, type View } from "../route.ts";
import { PageHead } from "../shell/page-head.tsx";
import { Update } from "../update/update.tsx";
import { count } from "../wording.ts";
import { Activity } from "./activity.tsx";
import { type Session, SessionContext, type Summary, useSession } from "./context.ts";
import { Header } from "./header.tsx";
import { Notices } from "./notices.tsx";

const VIEWS: Record<View, () => VNode> = {
  history: History,
  changes: Changes,
  diff: Comparison,
  conversation: Conversation,
  recording: Recording,
  update: Update,
  activity: Activity,
};

export function SessionPage({ summary, route, all }: { summary: Summary; route: SessionRoute; all: Summary[] }): VNode {
  const { id, paths } = summary;
  const { view, params } = route;
  const workspace = paths.find((path) => path === params.in) ?? paths[0];
  const topics: Topic[] = [`timeline:${id}`, `workspace:${id}`, `updating:${id}`, `base:${id}`];
  const status = useQuery("status", workspace === undefined ? null : { cwd: workspace }, [...topics, "sync"]);
  // A workspace that cannot be used, because its directory has gone say, does not keep the session from being read.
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

function Tabs({ view }: { view: View }): VNode {
  const { url, status } = useSession();
  const tabs = useRef<HTMLElement>(null);
  useEffect(() => void tabs.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" }), [view]);
  const tab = (to: View, icon: IconNode, text: string, amount = 0): VNode => (
    <a href={url(to)} aria-current={to === (view === "diff" ? "history" : view) ? "page" : undefined}>
      <Icon of={icon} />
      {text}
      {amount > 0 && <span class="count">{count(amount)}</span>}
    </a>
  );
  return (
    <nav ref={tabs} class="tabs" aria-label="Views">
      {tab("history", Waypoints, "History")}
      {tab("changes", FileDiff, "Changes", status?.changes.length)}
      {tab("conversation", MessagesSquare, "Conversation")}
      {tab("recording", SquareTerminal, "Recording")}
      {tab("activity", Pulse, "Activity")}
      {(view === "update" || status?.update) && tab("update", RefreshCw, "Update", status?.update?.conflicts.length)}
    </nav>
  );
}
