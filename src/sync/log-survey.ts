import pLimit from "p-limit";
import type { WriterId } from "../domain/ids.ts";
import type { Store, StoredObject } from "../store/contract/store.ts";
import { envelopesIn, formatSegment, parseLogKey, type Stretch } from "./log-format.ts";
import { getAnyway } from "./log-strays.ts";
import { type Cursor, type Logs, type Step, startOf } from "./logs.ts";

export interface LogObject extends Stretch, StoredObject {
  /** `stale` holds updates of an erased session. `forked` is signed by the writer, but is of another history. */
  state: "good" | "stale" | "bad" | "forked";
}

export interface LogSurvey {
  /** The log from its start, from this device's copy or else the store's. It ends early where neither is good. */
  steps: Step[];
  /** The entries of which this device's copy is missing or bad. */
  badCopies: Step[];
  objects: LogObject[];
}

/** Checks every copy of one log up to `end`, here and among the store's `listed` objects. */
export async function surveyLog(
  store: Store,
  logs: Logs,
  [writer, end]: [WriterId, Cursor],
  listed: StoredObject[],
): Promise<LogSurvey> {
  const places = listed.flatMap((object) => {
    const place = parseLogKey(object.key);
    return place?.writer === writer && place.last <= end.seq ? [{ ...object, ...place }] : [];
  });
  const copies = new Map<number, { object: LogObject; envelope: Uint8Array }[]>();
  const objects: LogObject[] = [];
  await pLimit(8).map(places, async (place) => {
    const bytes = await getAnyway(store, place.key);
    if (!bytes) return;
    const envelopes = envelopesIn(place, bytes);
    const object: LogObject = { ...place, state: envelopes ? "good" : "bad" };
    objects.push(object);
    for (const [at, envelope] of envelopes?.entries() ?? [])
      copies.set(place.first + at, [...(copies.get(place.first + at) ?? []), { object, envelope }]);
  });
  const [steps, badCopies]: [Step[], Step[]] = [[], []];
  for (let cursor = startOf(end.device); cursor.seq < end.seq; ) {
    const own = await logs.envelope(writer, cursor.seq + 1);
    const kept = own && logs.tryOpen(writer, cursor, own);
    let step = kept;
    for (const { object, envelope } of copies.get(cursor.seq + 1) ?? []) {
      const isSame = own && kept?.envelope === own && Buffer.compare(own, envelope) === 0;
      const stored = isSame ? kept : logs.tryOpen(writer, cursor, envelope);
      step ??= stored;
      if (!stored && logs.tryAlone(writer, cursor.seq + 1, envelope)?.device !== end.device) object.state = "bad";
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

/** Writes a log's object afresh. False if the survey did not get that far. */
export async function rewrite(store: Store, { key, first, last }: Stretch, steps: Step[]): Promise<boolean> {
  const envelopes = steps.slice(first - 1, last).map(({ envelope }) => envelope);
  if (steps.length < last) return false;
  await store.put(key, first === last ? Buffer.concat(envelopes) : formatSegment(envelopes));
  return true;
}
