import { CloudOff, Compass, KeyRound, Milestone } from "lucide";
import type { VNode } from "preact";
import { useEffect, useErrorBoundary, useLayoutEffect } from "preact/hooks";
import { explain } from "../../domain/errors.ts";
import { useKeys } from "../browser/keys.ts";
import { navigate, type Route, sessionUrl, useRoute } from "../browser/route.ts";
import { useValue } from "../browser/state.ts";
import type { Summary } from "../client/answers.ts";
import { type Query, useQuery } from "../client/queries.ts";
import { connection } from "../client/sign-in.ts";
import { Command } from "../components/copy.tsx";
import { DialogOutlet, openDialog } from "../components/dialog.tsx";
import { drawerOpen, PageHead } from "../components/page-head.tsx";
import { Empty, Notice, Unanswered } from "../components/states.tsx";
import { Toasts } from "../components/toasts.tsx";
import { Devices } from "../devices/devices.tsx";
import { SearchPage } from "../search/page.tsx";
import { SessionPage } from "../session-page/page.tsx";
import { Shortcuts } from "./shortcuts.tsx";
import { Sidebar } from "./sidebar.tsx";

export function App(): VNode {
  const state = useValue(connection);
  if (state === "online" || state === "offline") return <Shell isOffline={state === "offline"} />;
  return (
    <main class="gate">
      <h1 class="unseen">Waymark</h1>
      <Empty
        icon={KeyRound}
        title={state === "link-used" ? "This link has been used" : "This browser is not signed in"}
      >
        <p>A link signs one browser in, within 15 minutes. Get a new one in a terminal:</p>
        <Command text="waymark ui" />
      </Empty>
    </main>
  );
}

function Shell({ isOffline }: { isOffline: boolean }): VNode {
  const route = useRoute();
  const sessions = useQuery("sessions", { all: true }, ["sessions", "timeline", "workspace", "sync", "base"]);
  const [crash, recover] = useErrorBoundary();
  useEffect(() => {
    drawerOpen.set(false);
    recover();
  }, [route]);
  useKeys({ "?": () => openDialog(<Shortcuts />) });
  return (
    <div class="shell">
      <button type="button" class="skip button" onClick={() => document.querySelector("main")?.focus()}>
        Skip to the content
      </button>
      <Sidebar sessions={sessions} route={route} />
      <main tabIndex={-1} inert={useValue(drawerOpen)}>
        {isOffline && (
          <Notice tone="amber" icon={CloudOff}>
            <strong>The daemon is not answering.</strong> This is what it last said. Run <code>waymark ui</code> to
            start it and get a new link.
          </Notice>
        )}
        {crash ? (
          <Unanswered what="this view" query={{ data: undefined, error: explain(crash), retry: recover }} />
        ) : (
          <Page route={route} sessions={sessions} />
        )}
      </main>
      <Toasts />
    </div>
  );
}

function Page({ route, sessions }: { route: Route; sessions: Query<Summary[]> }): VNode {
  const latest = route.page === "home" ? sessions.data?.find((one) => !one.archived && !one.provisional) : undefined;
  useLayoutEffect(() => latest && navigate(sessionUrl(latest.id), { replace: true }), [latest]);
  const summary = route.page === "session" && sessions.data?.find(({ id }) => id.startsWith(route.session));
  if (summary) return <SessionPage key={summary.id} summary={summary} route={route} all={sessions.data ?? []} />;
  return (
    <>
      {route.page === "devices" ? (
        <Devices />
      ) : route.page === "search" ? (
        <SearchPage asked={route.asked} sessions={sessions.data} />
      ) : (
        <>
          <PageHead title={route.page === "home" ? "Welcome" : "Session"} />
          {!sessions.data || latest ? <Unanswered query={sessions} what="the sessions" /> : <Nothing route={route} />}
        </>
      )}
      <DialogOutlet />
    </>
  );
}

function Nothing({ route }: { route: Route }): VNode {
  if (route.page === "home") {
    return (
      <Empty icon={Milestone} title="No sessions yet">
        <p>Save a checkpoint in any project. It appears here at once, with your agent's conversation.</p>
        <Command text="waymark save" />
      </Empty>
    );
  }
  return (
    <Empty
      icon={Compass}
      title={route.page === "session" ? "This session is not on this device" : "There is no such page"}
    >
      {route.page === "session" && (
        <p>It may not have synced yet, or it is in a space that this device has not joined.</p>
      )}
      <a class="button" href="/">
        Go to the latest session
      </a>
    </Empty>
  );
}
