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

/** Resolves once events are coming, or cannot, so that nothing asked afterwards has to be asked again. */
export function followEvents(): Promise<void> {
  // A `git fetch`, or an edit where nothing can be watched, raises no event.
  addEventListener("focus", () => void refresh());
  return new Promise((resolve) => {
    let following = new AbortController();
    // A browser allows six connections to a host, so a tab that is out of sight gives its own up.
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
