// A forked Codex transcript holds only its own turns, and points into the transcript that it was forked from.
import { join } from "node:path";
import * as z from "zod";
import type { EarlierTranscript } from "../../contract/adapter.ts";
import { transcriptsAmong } from "../../files/agent-file.ts";
import { filesBelow, ifReadable } from "../../files/folders.ts";
import { firstInFile, parseJson, spansOf } from "../../files/jsonl.ts";

const Base = z.object({ thread_id: z.uuid(), end_ordinal_exclusive: z.number(), end_byte_offset: z.number() });
export const Meta = z.looseObject({
  type: z.literal("session_meta"),
  payload: z.looseObject({ history_base: Base.nullish().catch(null) }),
});
export const Ordered = z.object({ ordinal: z.number() });

/** The transcripts that `transcript` continues, nearest first. */
export function forkedFrom(home: string, transcript: string): EarlierTranscript[] {
  const chain: EarlierTranscript[] = [];
  let known: string[] | undefined;
  for (let path = transcript; ; ) {
    const meta = ifReadable(() => firstInFile(path, (record) => Meta.safeParse(record).data ?? null));
    const base = meta?.payload.history_base;
    if (!base) return chain;
    known ??= transcriptsAmong(
      ["sessions", "archived_sessions"].flatMap((folder) => filesBelow(join(home, folder), "", 3)),
    );
    const next = known.find((candidate) => candidate.endsWith(`${base.thread_id}.jsonl`));
    if (!next || chain.some((link) => link.path === next)) return chain;
    chain.push({ path: next, size: base.end_byte_offset });
    path = next;
  }
}

/** Joins a fork and what it inherits into one transcript. It goes by ordinal, because redaction moves byte offsets. */
export function joinFork(main: Buffer, [nearest, ...further]: readonly Buffer[]): Buffer {
  const firstEnd = main.indexOf("\n") + 1;
  const meta = Meta.safeParse(parseJson(main.toString("utf8", 0, firstEnd))).data;
  const base = meta?.payload.history_base;
  if (!meta || !base || !nearest) return main;
  const earlier = joinFork(nearest, further);
  const inherited = [...spansOf(earlier)]
    .slice(1)
    .map((span) => earlier.subarray(...span))
    .filter(
      (line) => (Ordered.safeParse(parseJson(line.toString())).data?.ordinal ?? Infinity) < base.end_ordinal_exclusive,
    );
  const payload = { ...meta.payload, history_base: undefined, forked_from_ordinal_exclusive: undefined };
  const header = Buffer.from(`${JSON.stringify({ ...meta, ordinal: 0, payload })}\n`);
  return Buffer.concat([header, ...inherited, main.subarray(firstEnd)]);
}
