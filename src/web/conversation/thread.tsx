import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { SCROLLS, useFallbackFocus } from "../browser/focus.ts";
import { type Query, useQuery } from "../client/queries.ts";
import { Unanswered } from "../components/states.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { useConversations } from "./chooser.tsx";
import { MessageView, USUAL_HEIGHT } from "./message.tsx";

/** Messages in one request. No window fits that many, so the visible messages lie on at most two pages. */
const PAGE = 120;

function usePage(index: number | undefined): Query<Message[]> {
  const { source, shown, topics } = useConversations();
  const page = index === undefined ? null : { offset: index - (index % PAGE), limit: PAGE };
  return useQuery("conversation", page && { ...source, id: shown?.id, thinking: true, ...page }, topics);
}

interface ThreadProps {
  length: number;
  /** The first message that the parent did not have. */
  firstNew: number;
  /** The first message that no checkpoint holds, or else `length`. */
  firstUnsaved: number;
  /** A message to start at, and to mark. */
  sought: number | null;
  actionFor(message: Message): ComponentChildren;
}

export function Thread({ length, firstNew, firstUnsaved, sought, actionFor }: ThreadProps): VNode {
  const indexes = useMemo(() => Array.from({ length }, (_, index) => index), [length]);
  const start = Math.min(sought ?? (firstUnsaved < length ? firstUnsaved : firstNew), length - 1);
  const { rows, scroller } = useRows({
    items: indexes,
    keyOf: String,
    estimate: () => USUAL_HEIGHT,
    overscan: 8,
    start,
  });
  useFallbackFocus(scroller, []);
  const drawn = rows.getVirtualIndexes();
  const pages = [usePage(drawn[0]), usePage(drawn.at(-1))];
  const loaded = new Map(pages.flatMap(({ data = [] }) => data).map((message) => [message.index, message]));
  /** The message to scroll to again once its page has arrived and the heights are known. */
  const goal = useRef<number | null>(start);
  // A reader who is at the end stays there as the agent adds turns.
  const known = useRef(length);
  const pane = scroller.current;
  if (length > known.current && pane && pane.scrollHeight - pane.scrollTop - pane.clientHeight < USUAL_HEIGHT)
    goal.current = length - 1;
  known.current = length;
  const jumpTo = (index: number): void =>
    rows.scrollToIndex(index, { align: index === start && start < length - 1 ? "start" : "end" });
  useLayoutEffect(() => {
    if (goal.current === null || !loaded.has(goal.current) || pages.some(({ data }) => !data)) return;
    jumpTo(goal.current);
    goal.current = null;
  });
  // The new end may be too far off to be drawn, and so to be fetched, until the thread has scrolled there.
  useLayoutEffect(() => {
    if (goal.current === length - 1) jumpTo(goal.current);
  }, [length]);
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== "Home" && event.key !== "End") return;
    event.preventDefault();
    goal.current = event.key === "Home" ? 0 : length - 1;
    jumpTo(goal.current);
  };
  const failed = pages.find(({ data, error }) => error && !data);
  const retry = (): void => {
    for (const page of pages) page.retry();
  };
  return (
    <>
      {failed && <Unanswered query={{ ...failed, retry }} what="the messages" />}
      <section ref={scroller} class="scroller thread" {...SCROLLS} aria-label="Messages" onKeyDown={onKeyDown}>
        <DrawnRows rows={rows} items={indexes}>
          {(index) => {
            const message = loaded.get(index);
            if (!message)
              return (
                <div
                  class="turn skeleton"
                  style={{ height: `${rows.measurementsCache[index]?.size ?? USUAL_HEIGHT}px` }}
                />
              );
            return (
              <div class={`turn ${index === sought ? "sought" : ""}`}>
                {index === firstUnsaved ? (
                  <p class="divider amber">Not saved yet</p>
                ) : (
                  index === firstNew && index > 0 && <p class="divider">New in this checkpoint</p>
                )}
                <MessageView message={message} action={actionFor(message)} />
              </div>
            );
          }}
        </DrawnRows>
      </section>
    </>
  );
}
