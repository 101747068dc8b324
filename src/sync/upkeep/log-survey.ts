import pLimit from "p-limit";
import type { WriterId } from "../../domain/ids.ts";
import { parallelReads } from "../../store/batch.ts";
import type { Store, StoredObject } from "../../store/contract/store.ts";
import { envelopesIn, formatSegment, type LogSpan, parseLogKey } from "../log-format.ts";
import { getOrEmptyIfTooLarge } from "../log-strays.ts";
import { type Cursor, type LogStep, type Logs, startOf } from "../logs.ts";

interface LogObject extends LogSpan, StoredObject {
  /**
   * A `stale` object holds updates of an erased session. A `forked` one is signed by the writer, but belongs to another
   * history.
   */
  state: "good" | "stale" | "bad" | "forked";
}

interface LogSurvey {
  /** The log from its start, from this device's copy or else the store's. It ends early where neither is good. */
  steps: LogStep[];
  /** The entries of which this device's copy is missing or bad. */
  badCopies: LogStep[];
  objects: LogObject[];
}

/** Checks every copy of one log up to `end`, here and among the store's `listed` objects. */
export async function surveyLog(
  store: Store,
  logs: Logs,
  [writer, end]: [WriterId, Cursor],
  listed: StoredObject[],
): Promise<LogSurvey> {
  const spans = listed.flatMap((object) => {
    const span = parseLogKey(object.key);
    return span?.writer === writer && span.last <= end.seq ? [{ ...object, ...span }] : [];
  });
  const copies = new Map<number, { object: LogObject; envelope: Uint8Array }[]>();
  const objects: LogObject[] = [];
  await pLimit(parallelReads(store, spans)).map(spans, async (span) => {
    const bytes = await getOrEmptyIfTooLarge(store, span.key);
    if (!bytes) return;
    const envelopes = envelopesIn(span, bytes);
    const object: LogObject = { ...span, state: envelopes ? "good" : "bad" };
    objects.push(object);
    for (const [at, envelope] of envelopes?.entries() ?? [])
      copies.set(span.first + at, [...(copies.get(span.first + at) ?? []), { object, envelope }]);
  });
  const [steps, badCopies]: [LogStep[], LogStep[]] = [[], []];
  for (let cursor = startOf(end.device); cursor.seq < end.seq; ) {
    const own = await logs.envelope(writer, cursor.seq + 1);
    const kept = own && logs.tryOpen(writer, cursor, own);
    let step = kept;
    for (const { object, envelope } of copies.get(cursor.seq + 1) ?? []) {
      const isSame = own && kept?.envelope === own && Buffer.compare(own, envelope) === 0;
      const stored = isSame ? kept : logs.tryOpen(writer, cursor, envelope);
      step ??= stored;
      if (!stored && logs.tryOpenUnlinked(writer, cursor.seq + 1, envelope)?.device !== end.device)
        object.state = "bad";
      else if (!stored || stored.cursor.hash !== step?.cursor.hash) object.state = "forked";
      else if (!isSame && stored.envelope !== envelope && object.state === "good") object.state = "stale";
    }
    if (!step) break;
    if (step.envelope !== own) badCopies.push(step);
    steps.push(step);
    cursor = step.cursor;
  }
  return { steps, badCopies, objects: objects.sort((a, b) => a.first - b.first || b.last - a.last) };
}

/** Writes an entry or a segment again from `steps`. Returns false if they do not reach its last entry. */
export async function rewrite(store: Store, { key, first, last }: LogSpan, steps: LogStep[]): Promise<boolean> {
  const envelopes = steps.slice(first - 1, last).map(({ envelope }) => envelope);
  if (steps.length < last) return false;
  await store.put(key, first === last ? Buffer.concat(envelopes) : formatSegment(envelopes));
  return true;
}
