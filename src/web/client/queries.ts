import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Input, OperationName, Output } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import type { DeviceEvent } from "../../domain/events.ts";
import { State, useValue } from "../browser/state.ts";
import { send } from "./call.ts";

/** What an answer depends on: an event's type, and for a session's events its id too. */
export type Topic = `${DeviceEvent["type"]}${"" | `:${string}`}`;

const MOST_KEPT = 150;

type Source = (name: OperationName, body: string) => Promise<string>;

let source: Source = async (name, body) => (await send(name, { method: "POST", body })).text();

/** Has every later query answered by `other` in place of the daemon. */
export function answerFrom(other: Source): void {
  source = other;
}

/** Caches the answer to one request. The answer is kept as text, so an unchanged answer redraws nothing. */
class CachedQuery {
  readonly answer = new State<{ text?: string; error?: WaymarkError }>({});
  readonly topics: Topic[];
  readonly #name: OperationName;
  readonly #body: string;
  #isStale = true;
  #asking: Promise<void> | null = null;

  constructor(name: OperationName, body: string, topics: Topic[]) {
    this.#name = name;
    this.#body = body;
    this.topics = topics;
  }

  /** Marks the answer stale. It is fetched at once if a component uses it, and otherwise at its next use. */
  async expire(): Promise<void> {
    this.#isStale = true;
    if (this.answer.isWatched) await this.freshen();
  }

  freshen(): Promise<void> {
    this.#isStale ||= this.answer.value.error !== undefined && this.#asking === null;
    this.#asking ??= this.#ask().finally(() => {
      this.#asking = null;
    });
    return this.#asking;
  }

  async #ask(): Promise<void> {
    while (this.#isStale) {
      this.#isStale = false;
      const known = this.answer.value;
      try {
        const text = await source(this.#name, this.#body);
        if (text !== known.text || known.error) this.answer.set({ text });
      } catch (cause) {
        const error = explain(cause);
        // Keep the last answer while the daemon is unreachable, so that the page stays readable.
        this.answer.set({ error, text: error.code === "offline" ? known.text : undefined });
      }
    }
  }
}

const cache = new Map<string, CachedQuery>();
const noQuery = new CachedQuery("ping", "", []);

function cachedQueryFor(name: OperationName, body: string, topics: Topic[]): CachedQuery {
  const key = `${name} ${body}`;
  const query = cache.get(key) ?? new CachedQuery(name, body, topics);
  cache.delete(key);
  cache.set(key, query);
  for (const [oldest, { answer }] of cache) {
    if (cache.size <= MOST_KEPT || oldest === key) break;
    if (!answer.isWatched) cache.delete(oldest);
  }
  return query;
}

/**
 * Expires the queries that depend on one of `topics`, and resolves when those in use are current. Without `topics` it
 * expires every query that has a topic or has failed.
 */
export async function refresh(topics?: ReadonlySet<Topic>): Promise<void> {
  const isAffected = (query: CachedQuery): boolean =>
    topics ? query.topics.some((topic) => topics.has(topic)) : query.topics.length > 0 || !!query.answer.value.error;
  await Promise.all([...cache.values()].filter(isAffected).map((query) => query.expire()));
}

export interface Query<Data> {
  data: Data | undefined;
  error: WaymarkError | undefined;
  retry(): void;
}

/**
 * Returns an operation's answer, and fetches it again after each event in `topics`. A null input fetches nothing. With
 * `keep`, the previous input's answer stays until the new one arrives.
 */
export function useQuery<Name extends OperationName>(
  name: Name,
  input: Input<Name> | null,
  topics: Topic[],
  { keep = false } = {},
): Query<Output<Name>> {
  const body = input && JSON.stringify(input);
  const query = useMemo(() => (body === null ? noQuery : cachedQueryFor(name, body, topics)), [name, body]);
  const answer = useValue(query.answer);
  useLayoutEffect(() => {
    if (query !== noQuery) void query.freshen();
  }, [query]);
  const shown = useRef<string | undefined>(undefined);
  if (answer.text !== undefined || answer.error || !keep || body === null) shown.current = answer.text;
  const text = shown.current;
  const data = useMemo((): Output<Name> | undefined => (text === undefined ? undefined : JSON.parse(text)), [text]);
  return { data, error: answer.error, retry: () => void query.expire() };
}
