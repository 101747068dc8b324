import type { PageData } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { toRuns } from "../../domain/page-format.ts";
import type { Call } from "../../runtime/call.ts";
import type { Session } from "../core/session.ts";
import { recording } from "../recording/asciicast.ts";
import type { Cleaner } from "./cleaner.ts";
import { type Budget, Pool } from "./pool.ts";

/** The longest pause in seconds, which is what the web app asks the daemon for. */
const IDLE_LIMIT = 2;

function cleanedLines(cast: string, cleaner: Cleaner): string[] {
  const [header = "", ...lines] = cast.trimEnd().split("\n");
  const events = lines.map((line): [time: number, code: string, data: string] => JSON.parse(line));
  const output = cleaner.pieces(events.map(([, code, data]) => (code === "o" ? data : "")));
  const cleaned = events.map(([time, code, data], at) => [time, code, code === "o" ? output[at] : cleaner.text(data)]);
  return [header, ...cleaned.map((event) => JSON.stringify(event))];
}

/** Gathers the recording of each tip's line. What lines share is held once. */
export async function gatherRecordings(
  { device, id: session }: Session,
  tips: CheckpointId[],
  { cleaner, budget }: { cleaner: Cleaner; budget: Budget },
  call: Call,
): Promise<Pick<PageData, "recordings" | "castLines">> {
  const [recordings, lines]: [PageData["recordings"], Pool<string>] = [{}, new Pool(budget)];
  for (const ref of tips) {
    call.signal?.throwIfAborted();
    const { cast, ...rest } = await recording(device, { session, ref, idleLimit: IDLE_LIMIT }, call);
    if (cast === null) continue;
    const runs = toRuns(cleanedLines(cast, cleaner).map((line) => lines.add(line)));
    recordings[ref] = { ...cleaner.value(rest), cast: runs };
  }
  return { recordings, castLines: lines.items };
}
