import {
  Check,
  ChevronRight,
  CloudAlert,
  CloudUpload,
  HardDrive,
  Keyboard,
  Monitor,
  MonitorSmartphone,
  Moon,
  Sun,
  X,
} from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useKeys } from "../browser/keys.ts";
import { navigate, type Route, sessionUrl } from "../browser/route.ts";
import { useValue } from "../browser/state.ts";
import { matchesAll } from "../browser/wording.ts";
import type { Space, Summary } from "../client/answers.ts";
import { call } from "../client/call.ts";
import { type Query, useQuery } from "../client/queries.ts";
import { startingDirectory } from "../client/sign-in.ts";
import { Button, Segments } from "../components/button.tsx";
import { openDialog } from "../components/dialog.tsx";
import { Icon } from "../components/icon.tsx";
import { drawerOpen } from "../components/page-head.tsx";
import { SearchField } from "../components/search.tsx";
import { useTask } from "../components/task.ts";
import { Sentence, When } from "../components/text.tsx";
import { SearchLink } from "../search/link.tsx";
import { urlOf, useLocated } from "../search/located.ts";
import { Shortcuts } from "./shortcuts.tsx";
import { theme } from "./theme.ts";

function SyncMark({ session, space }: { session: Summary; space: Space | undefined }): VNode {
  const isLocal = space?.localOnly || session.provisional;
  const [icon, text, tone] = isLocal
    ? [HardDrive, "On this device only", ""]
    : !session.unsynced
      ? [Check, "Synced", ""]
      : space?.problems.length
        ? [CloudAlert, "Not synced", "amber"]
        : [CloudUpload, "Syncing", "accent"];
  return (
    <span class={`sync-mark ${tone}`} role="img" aria-label={text} title={text}>
      <Icon of={icon} />
    </span>
  );
}

interface RowProps {
  session: Summary;
  space: Space | undefined;
  route: Route;
  href: string;
}

function Row({ session, space, route, href }: RowProps): VNode {
  const isShown = route.page === "session" && session.id.startsWith(route.session);
  return (
    <li>
      <a class="session-row" href={href} aria-current={isShown ? "page" : undefined}>
        <span class="line">
          <span class="name">{session.name}</span>
          {session.behindBase && <span class="dot amber" role="img" aria-label="Behind base" title="Behind base" />}
          <SyncMark session={session} space={space} />
        </span>
        <span class="by">
          {session.author} · <When time={session.updated} />
          {session.archived ? " · archived" : session.paths.length > 0 && " · open here"}
        </span>
      </a>
    </li>
  );
}

export function Sidebar({ sessions, route }: { sessions: Query<Summary[]>; route: Route }): VNode {
  const [query, setQuery] = useState("");
  const [showsImported, setShowsImported] = useState(false);
  const search = useRef<HTMLInputElement>(null);
  const isOpen = useValue(drawerOpen);
  const spaces = useQuery("spaces", {}, ["sessions", "sync"]).data;
  const close = (): void => drawerOpen.set(false);
  useEffect(() => void (isOpen && search.current?.focus()), [isOpen]);
  useKeys({
    "/": () => (search.current?.checkVisibility() ? search.current.focus() : drawerOpen.set(true)),
    Escape: isOpen ? close : undefined,
  });
  const isListed = ({ id, archived, provisional, imported }: Summary): boolean =>
    !(archived || provisional || imported) ||
    query !== "" ||
    (route.page === "session" && id.startsWith(route.session));
  const text = query.trim();
  const located = useLocated(text);
  const lookUp = useTask({ inline: true, overlapping: true });
  const [lookedUp, setLookedUp] = useState("");
  const matching = (sessions.data ?? [])
    .filter(isListed)
    .filter((one) => matchesAll(query, one.name, one.project, one.space, one.author, one.id));
  const found = [...new Set([...(sessions.data ?? []).filter(({ id }) => id === located?.session), ...matching])];
  const hrefOf = ({ id }: Summary): string => (id === located?.session ? urlOf(located) : sessionUrl(id));
  const goTo = (url: string): void => {
    search.current?.blur();
    navigate(url);
  };
  const openFirst = (): void => {
    // A pull request may have been pushed to since the last sync, so it is looked up afresh.
    if (found[0] && !located?.checkpoint) goTo(hrefOf(found[0]));
    else if (text !== "") {
      setLookedUp(text);
      lookUp.run(async (options) => goTo(urlOf(await call("locate", { cwd: startingDirectory(), text }, options))));
    }
  };
  const { busy = false, error = null } = lookedUp === text ? lookUp : {};
  const imports = query === "" ? (sessions.data ?? []).filter(({ imported, archived }) => imported && !archived) : [];
  const groupsOf = (some: Summary[]): VNode[] =>
    [...Map.groupBy(some, ({ project, spaceId }) => `${project}\n${spaceId}`)].map(([key, group]) => (
      <div key={key} class="group">
        <h2>
          <span>{group[0]?.project}</span>
          <span class="space">{group[0]?.space}</span>
        </h2>
        <ul>
          {group.map((one) => (
            <Row
              key={one.id}
              session={one}
              href={hrefOf(one)}
              route={route}
              space={spaces?.find(({ id }) => id === one.spaceId)}
            />
          ))}
        </ul>
      </div>
    ));
  const nothing = sessions.data
    ? query
      ? "No session matches."
      : "No sessions yet."
    : sessions.error
      ? ""
      : "Loading…";
  return (
    <>
      {isOpen && <div class="scrim" onPointerDown={close} />}
      <aside class={`sidebar ${isOpen ? "open" : ""}`} aria-label="Sidebar">
        <div class="brand">
          <span class="logo" />
          <span class="grow">Waymark</span>
          <Button class="drawer-button" tone="quiet" icon={X} label="Hide sessions" onClick={close} />
        </div>
        <SearchField label="Search sessions" value={query} inputRef={search} onInput={setQuery} onEnter={openFirst} />
        <SearchLink typed={query} isShown={route.page === "search"} />
        <nav aria-label="Sessions">
          {groupsOf(showsImported ? found.filter((one) => !imports.includes(one)) : found)}
          {found.length + imports.length === 0 && <p class="nothing">{nothing}</p>}
          {imports.length > 0 && (
            <button
              type="button"
              class="foot-link imports"
              aria-expanded={showsImported}
              onClick={() => setShowsImported(!showsImported)}
            >
              <Icon of={ChevronRight} />
              Imported conversations
            </button>
          )}
          {showsImported && groupsOf(imports)}
          <p class="nothing look-up" aria-live="polite">
            {busy ? (
              "Syncing, and asking the git remote…"
            ) : error ? (
              <Sentence text={`${error.message}.`} />
            ) : (
              text !== "" && found.length === 0 && "Press Enter to look it up as a pull request, a branch or a commit."
            )}
          </p>
        </nav>
        <a class="foot-link" href="/devices" aria-current={route.page === "devices" ? "page" : undefined}>
          <Icon of={MonitorSmartphone} />
          <span class="grow">Devices</span>
          {spaces?.some(({ problems }) => problems.length > 0) && <span class="badge amber">Sync paused</span>}
        </a>
        <div class="foot">
          <Segments
            label="Theme"
            value={useValue(theme)}
            onChange={(choice) => theme.set(choice)}
            choices={[
              { value: "system", text: "Follow the system", icon: Monitor },
              { value: "light", text: "Light", icon: Sun },
              { value: "dark", text: "Dark", icon: Moon },
            ]}
          />
          <Button tone="quiet" icon={Keyboard} label="Keyboard shortcuts" onClick={() => openDialog(<Shortcuts />)} />
        </div>
      </aside>
    </>
  );
}
