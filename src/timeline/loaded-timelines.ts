import { LRUCache } from "lru-cache";
import type { SessionId } from "../domain/ids.ts";
import { atMost } from "../runtime/cache-size.ts";
import { MINUTE } from "../runtime/durations.ts";
import type { Timeline } from "./timeline.ts";

const MOST_KEPT = 64;
const KEPT_MS = 30 * MINUTE;

/**
 * The timelines that are in memory. Only those in recent use are kept there, so that memory does not grow with the
 * history. One that anything still refers to is always found, so a session never has two.
 */
export class LoadedTimelines {
  readonly #alive = new Map<SessionId, WeakRef<Timeline>>();
  readonly #kept = new LRUCache<SessionId, Timeline>({
    ...atMost(MOST_KEPT),
    ttl: KEPT_MS,
    ttlAutopurge: true,
    updateAgeOnGet: true,
  });

  /** Returns a timeline if it is in memory, without counting that as a use. */
  peek(session: SessionId): Timeline | undefined {
    return this.#alive.get(session)?.deref();
  }

  use(session: SessionId): Timeline | undefined {
    const timeline = this.#kept.get(session) ?? this.peek(session);
    if (timeline && !this.#kept.has(session)) this.#kept.set(session, timeline);
    return timeline;
  }

  add(session: SessionId, timeline: Timeline): Timeline {
    this.#alive.set(session, new WeakRef(timeline));
    this.#kept.set(session, timeline);
    return timeline;
  }

  delete(session: SessionId): void {
    this.#alive.delete(session);
    this.#kept.delete(session);
  }
}
