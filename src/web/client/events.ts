import type { DeviceEvent } from "../../domain/events.ts";

import { linesOf, send } from "./call.ts";
import { refresh, type Topic } from "./queries.ts";
import { connection } from "./sign-in.ts";

const GATHER_MS = 60;
const RETRY_MS = 2000;

const due = new Set<Topic>();

function note(event: DeviceEvent): void {
  if (due.size === 0) {
    setTimeout(() => {
      void refresh(new Set(due));
      due.clear();
    }, GATHER_MS);
  }
  due.add(event.type);
  if ("session" in event) due.add(`${event.type}:${event.session}`);
}

async function listen(signal: AbortSignal, onTried: () => void): Promise<void> {
  while (!signal.aborted && (connection.value === "online" || connection.value === "offline")) {
    const response = await send("events", { signal }).catch(() => null);
    onTried();
    if (response) {
      connection.set("online");
      void refresh();
      for await (const line of linesOf(response)) if (line.startsWith("data: ")) note(JSON.parse(line.slice(6)));
    }
    if (!signal.aborted && connection.value === "online") connection.set("offline");
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  onTried();
}

/**
 * Subscribes to the daemon's events, which refresh the queries. It resolves once the stream is open or has failed, so
 * that a query made afterwards misses no event and need not be repeated.
 */
export function followEvents(): Promise<void> {
  // Refresh when the window gets the focus: a `git fetch`, or an edit in an unwatched workspace, raises no event.
  addEventListener("focus", () => void refresh());
  return new Promise((resolve) => {
    let following = new AbortController();
    // A browser allows six connections to a host, so a hidden tab closes its event stream.
    const adjust = (): void => {
      following.abort();
      following = new AbortController();
      if (document.hidden) resolve();
      else void listen(following.signal, resolve);
    };
    document.addEventListener("visibilitychange", adjust);
    adjust();
  });
}
