import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Input, OperationName, Output } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import type { DeviceEvent } from "../../domain/events.ts";
import { State, useValue } from "../state.ts";
import { send } from "./call.ts";

/** What an answer depends on: an event's type, and for a session's events its id too. */
export type Topic = `${DeviceEvent["type"]}${"" | `:${string}`}`;

const MOST_KEPT = 150;

/** One question to the daemon. The answer is kept as text, so the same answer again redraws nothing. */
class Question {
  readonly answer = new State<{ text?: string; error?: WaymarkError }>({});
  readonly topics: Topic[];
  readonly #name: string;
  readonly #body: string;
  #isStale = true;
  #asking: Promise<void> | null = null;

  constructor(name: string, body: string, topics: Topic[]) {
    this.#name = name;
    this.#body = body;
    this.topics = topics;
  }

  /** Asks again now if someone is looking, and otherwise when someone does. */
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
        const text = await (await send(this.#name, { method: "POST", body: this.#body })).text();
        if (text !== known.text || known.error) this.answer.set({ text });
      } catch (cause) {
        const error = explain(cause);
        // What was on show stays readable while the daemon is away.
        this.answer.set({ error, text: error.code === "offline" ? known.text : undefined });
      }
    }
  }
}

const questions = new Map<string, Question>();
const unasked = new Question("", "", []);

function questionFor(name: string, body: string, topics: Topic[]): Question {
  const key = `${name} ${body}`;
  const question = questions.get(key) ?? new Question(name, body, topics);
  questions.delete(key);
  questions.set(key, question);
  for (const [oldest, { answer }] of questions) {
    if (questions.size <= MOST_KEPT || oldest === key) break;
    if (!answer.isWatched) questions.delete(oldest);
  }
  return question;
}

/** Resolves when all that is on show and depends on one of `topics`, or on anything, is current again. */
export async function refresh(topics?: ReadonlySet<Topic>): Promise<void> {
  const isAffected = (question: Question): boolean =>
    topics
      ? question.topics.some((topic) => topics.has(topic))
      : question.topics.length > 0 || !!question.answer.value.error;
  await Promise.all([...questions.values()].filter(isAffected).map((question) => question.expire()));
}

export interface Query<Data> {
  data: Data | undefined;
  error: WaymarkError | undefined;
  retry(): void;
}

/** An operation's answer, kept current. A null input asks nothing. With `keep`, the last answer shows until the next. */
export function useQuery<Name extends OperationName>(
  name: Name,
  input: Input<Name> | null,
  topics: Topic[],
  { keep = false } = {},
): Query<Output<Name>> {
  const body = input && JSON.stringify(input);
  const question = useMemo(() => (body === null ? unasked : questionFor(name, body, topics)), [name, body]);
  const answer = useValue(question.answer);
  useLayoutEffect(() => {
    if (question !== unasked) void question.freshen();
  }, [question]);
  const shown = useRef<string | undefined>(undefined);
  if (answer.text !== undefined || answer.error || !keep || body === null) shown.current = answer.text;
  const text = shown.current;
  const data = useMemo((): Output<Name> | undefined => (text === undefined ? undefined : JSON.parse(text)), [text]);
  return { data, error: answer.error, retry: () => void question.expire() };
}
