// An ADK session is a log that only grows. Its events and its state are both worked out from it.
import { createEvent, createEventActions, type Event } from "@google/adk";
import * as z from "zod";

const StoredEvent = z.looseObject({
  id: z.string(),
  invocationId: z.string(),
  timestamp: z.number(),
  author: z.string().optional(),
  actions: z.looseObject({ stateDelta: z.record(z.string(), z.unknown()).default({}) }),
});

export const Entry = z.object({
  /** The step that saved this entry, which has the files as they were then. */
  step: z.string(),
  /** Null in the first entry, which holds the initial state. */
  event: StoredEvent.nullable(),
  /** The entry's writes to the session's own state. They are pairs, because a key may be `__proto__`. */
  writes: z.array(z.tuple([z.string(), z.unknown()])),
  /** For a rewind: the invocation that the session goes back to before. */
  rewind: z.string().optional(),
});
export type Entry = z.infer<typeof Entry>;

export interface LoggedEvent {
  event: Event;
  /** Whether a rewind has hidden the event from the model. */
  rewound: boolean;
  /** Set only on the event that records a rewind. */
  rewindBeforeInvocationId?: string;
}

export const startOf = (log: Entry[], invocation: string): number =>
  log.findIndex(({ event }) => event?.invocationId === invocation);

/**
 * Returns the entries that no rewind has hidden. Read from the end, a rewind skips to just before its invocation began.
 */
export function inEffect(log: Entry[]): Entry[] {
  const kept: Entry[] = [];
  for (let at = log.length - 1; at >= 0; at--) {
    const entry = log[at];
    if (entry?.rewind !== undefined) {
      const start = startOf(log, entry.rewind);
      if (start >= 0) at = Math.min(at, start);
    } else if (entry) kept.push(entry);
  }
  return kept.reverse();
}

/** Counts the invocations that are in effect, and that a rewind to before `invocation` would hide. */
export function invocationsSince(log: Entry[], invocation: string): number {
  const later = new Set(log.slice(startOf(log, invocation)));
  return new Set(inEffect(log).flatMap((entry) => (later.has(entry) && entry.event?.invocationId) || [])).size;
}

export const stateOf = (entries: Entry[]): [string, unknown][] => entries.flatMap(({ writes }) => writes);

/** Returns the entries' events. An event that is appended again replaces the earlier one with its id. */
export function eventsOf(entries: Entry[]): Event[] {
  return [...new Map(entries.flatMap(({ event }) => (event ? [[event.id, revive(event)] as const] : []))).values()];
}

export function describeLog(log: Entry[]): LoggedEvent[] {
  const kept = new Set(inEffect(log));
  return log.flatMap((entry): LoggedEvent[] => {
    if (!entry.event) return [];
    const event = revive(entry.event);
    if (entry.rewind !== undefined) return [{ event, rewound: false, rewindBeforeInvocationId: entry.rewind }];
    return [{ event, rewound: !kept.has(entry) }];
  });
}

/** Rebuilds an ADK event from stored JSON. ADK recognises its events by a symbol, which JSON does not keep. */
function revive({ actions, ...fields }: z.infer<typeof StoredEvent>): Event {
  return createEvent({ ...fields, actions: createEventActions(actions) });
}
