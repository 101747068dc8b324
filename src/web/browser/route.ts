import { isExported } from "./edition.ts";
import { State, useValue } from "./state.ts";

export const VIEWS = [
  "history",
  "changes",
  "diff",
  "conversation",
  "recording",
  "update",
  "activity",
  "review",
] as const;
export type View = (typeof VIEWS)[number];

/** What a session's URL holds beside its view. */
export interface Params {
  /** The selected node: an id, or `base`. */
  at?: string;
  /** What a diff is measured from: `base`, or an id. By default the parent. */
  against?: string;
  file?: string;
  /** The id of the conversation to show. By default the current one. */
  conversation?: string;
  /** The index of a message to show in the conversation. */
  message?: string;
  /** The id of such a message, as a search gives it. */
  from?: string;
  /** The workspace, when the session is open in several. By default the one where `waymark ui` was run. */
  in?: string;
}

export type SessionRoute = { page: "session"; session: string; view: View; params: Params };
type SearchRoute = { page: "search"; asked: Record<string, string> };
export type Route = SessionRoute | SearchRoute | { page: "home" | "devices" | "unknown" };

/** The part of a URL that holds the route. An exported page is one file, so it keeps the route in the fragment. */
const routeIn = ({ hash, pathname, search }: Location | HTMLAnchorElement): string =>
  isExported ? hash : pathname + search;

function current(): Route {
  const [, path = "", search] = /^#?([^?]*)(.*)/.exec(routeIn(location)) ?? [];
  const [page, session, name = "history", ...rest] = path.split("/").filter(Boolean);
  if (page === undefined) return { page: "home" };
  if (page === "search" && session === undefined)
    return { page, asked: Object.fromEntries(new URLSearchParams(location.search)) };
  if (page === "devices" && session === undefined) return { page };
  const view = VIEWS.find((known) => known === name);
  if (page !== "sessions" || !session || !view || rest.length > 0) return { page: "unknown" };
  return { page: "session", session, view, params: Object.fromEntries(new URLSearchParams(search)) };
}

const route = new State(current());
addEventListener("popstate", () => route.set(current()));

export const useRoute = (): Route => useValue(route);

export function sessionUrl(session: string, view: View = "history", params: Params = {}): string {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value !== undefined)).toString();
  return `${isExported ? "#" : ""}/sessions/${session}/${view}${query && `?${query}`}`;
}

export function navigate(url: string, { replace = false } = {}): void {
  if (url === routeIn(location)) return;
  history[replace ? "replaceState" : "pushState"](null, "", url);
  route.set(current());
}

/** Follows links within the app without loading the page again. */
addEventListener("click", (event) => {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  const isPlain = !(event.defaultPrevented || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey);
  if (!link || !isPlain || link.origin !== location.origin || link.target) return;
  event.preventDefault();
  navigate(routeIn(link));
});
