import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { SCROLLS, useFallbackFocus } from "../browser/focus.ts";
import { type Query, useQuery } from "../client/queries.ts";
import { Unanswered } from "../components/states.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { useSession } from "../session/context.ts";
import { useConversations } from "./chooser.tsx";
import { MessageView, USUAL_HEIGHT } from "./message.tsx";

/** Messages in one request. No window fits that many, so the visible messages lie on at most two pages. */
const PAGE = 120;

function usePage(index: number | undefined): Query<Message[]> {
  const { summary, selected } = useSession();
  const id = useConversations().shown?.id;
  const page = index === undefined ? null : { offset: index - (index % PAGE), limit: PAGE };
  return useQuery("conversation", page && { session: summary.id, ref: selected, id, thinking: true, ...page }, []);
}

interface ThreadProps {
  length: number;
  /** The first message that the parent did not have. */
  firstNew: number;
  /** A message to start at, and to mark. */
  sought: number | null;
  actionFor(message: Message): ComponentChildren;
}

export function Thread({ length, firstNew, sought, actionFor }: ThreadProps): VNode {
  const indexes = useMemo(() => Array.from({ length }, (_, index) => index), [length]);
  const start = Math.min(sought ?? firstNew, length - 1);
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
  const jumpTo = (index: number): void =>
    rows.scrollToIndex(index, { align: index === start && start < length - 1 ? "start" : "end" });
  useLayoutEffect(() => {
    if (goal.current === null || !loaded.has(goal.current) || pages.some(({ data }) => !data)) return;
    jumpTo(goal.current);
    goal.current = null;
  });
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
                {index === firstNew && index > 0 && <p class="divider">New in this checkpoint</p>}
                <MessageView message={message} action={actionFor(message)} />
              </div>
            );
          }}
        </DrawnRows>
      </section>
    </>
  );
}
