import { useEffect, useState } from "preact/hooks";
import type { SearchHit } from "../../api/operations/search.ts";
import type { Input } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import { call } from "../client/call.ts";
import type { Query } from "../client/queries.ts";

const TYPING_PAUSE_MS = 180;
const INCOMPLETE_AGAIN_MS = 3000;

export interface Answer {
  hits: SearchHit[];
  warnings: string[];
}

/**
 * Searches once typing pauses, again when `changed` does, and again while the index is incomplete. It is not a cached
 * query, because those carry no warnings. The last answer stays until the next arrives.
 */
export function useHits(input: Input<"search"> | null, changed: unknown): Query<Answer> {
  const [state, setState] = useState<{ data?: Answer; error?: WaymarkError }>({});
  const [attempt, setAttempt] = useState(0);
  useEffect(() => {
    if (!input) return setState({});
    const stopping = new AbortController();
    const { signal } = stopping;
    const ask = async (): Promise<void> => {
      const warnings: string[] = [];
      try {
        const hits = await call("search", input, { signal, onWarning: (warning) => warnings.push(warning) });
        if (signal.aborted) return;
        setState({ data: { hits, warnings } });
        if (warnings.some((warning) => warning.includes("incomplete"))) timer = setTimeout(ask, INCOMPLETE_AGAIN_MS);
      } catch (error) {
        if (!signal.aborted) setState({ error: explain(error) });
      }
    };
    let timer = setTimeout(ask, TYPING_PAUSE_MS);
    return () => {
      clearTimeout(timer);
      stopping.abort();
    };
  }, [JSON.stringify(input), changed, attempt]);
  return { data: state.data, error: state.error, retry: () => setAttempt(attempt + 1) };
}
