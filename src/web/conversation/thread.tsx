import { CornerDownRight, SearchX } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { type Query, useQuery } from "../daemon/queries.ts";
import { Button } from "../parts/button.tsx";
import { Empty, Problem, Unanswered } from "../parts/states.tsx";
import { DrawnRows, useRows } from "../parts/virtual.tsx";
import { useSession } from "../session/context.ts";
import { count } from "../wording.ts";
import { Said } from "./message.tsx";

/** More than fit in any window, so the messages in sight lie on at most two pages. */
const PAGE = 120;
const MOST_FOUND = 500;
const USUAL_HEIGHT = 96;

function usePage(index: number | undefined): Query<Message[]> {
  const { summary, selected } = useSession();
  const page = index === undefined ? null : { offset: index - (index % PAGE), limit: PAGE };
  return useQuery("conversation", page && { session: summary.id, ref: selected, thinking: true, ...page }, []);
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
  const drawn = rows.getVirtualIndexes();
  const pages = [usePage(drawn[0]), usePage(drawn.at(-1))];
  const loaded = new Map(pages.flatMap(({ data = [] }) => data).map((message) => [message.index, message]));
  /** A jump is made again once the messages there have come, and their heights are known. */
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
  const error = pages[0]?.error ?? pages[1]?.error;
  return (
    <>
      {error && <Problem error={error} />}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it */}
      <section ref={scroller} class="scroller thread" tabIndex={0} aria-label="Messages" onKeyDown={onKeyDown}>
        <DrawnRows rows={rows} items={indexes}>
          {(index) => {
            const message = loaded.get(index);
            if (!message)
              return (
                <div class="skeleton" style={{ height: `${rows.measurementsCache[index]?.size ?? USUAL_HEIGHT}px` }} />
              );
            return (
              <div class={`turn ${index === sought ? "sought" : ""}`}>
                {index === firstNew && index > 0 && <p class="divider">New in this checkpoint</p>}
                <Said message={message} action={actionFor(message)} />
              </div>
            );
          }}
        </DrawnRows>
      </section>
    </>
  );
}

/** Paints the words wherever they are drawn under `root`, without touching the elements. */
function markWords(root: Element, words: string[]): () => void {
  const ranges: Range[] = [];
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  for (let node = walker.nextNode(); node; node = walker.nextNode()) {
    const text = node.textContent ?? "";
    const lowered = text.toLowerCase();
    for (const word of lowered.length === text.length ? words : []) {
      for (let at = lowered.indexOf(word); at >= 0; at = lowered.indexOf(word, at + word.length)) {
        const range = new Range();
        range.setStart(node, at);
        range.setEnd(node, at + word.length);
        ranges.push(range);
      }
    }
  }
  CSS.highlights?.set("found", new Highlight(...ranges));
  return () => CSS.highlights?.delete("found");
}

const NONE: Message[] = [];

export function Found({ search, onShow }: { search: string; onShow(index: number): void }): VNode {
  const { summary, selected } = useSession();
  const query = useQuery(
    "conversation",
    { session: summary.id, ref: selected, thinking: true, search, limit: MOST_FOUND },
    [],
    { keep: true },
  );
  const found = query.data ?? NONE;
  const { rows, scroller } = useRows({
    items: found,
    keyOf: ({ index }) => String(index),
    estimate: () => USUAL_HEIGHT,
    overscan: 6,
  });
  useEffect(() =>
    scroller.current && CSS.highlights ? markWords(scroller.current, search.toLowerCase().split(/\s+/)) : undefined,
  );
  if (!query.data) return <Unanswered query={query} what="the matches" />;
  if (found.length === 0) {
    return (
      <Empty icon={SearchX} title="No message matches">
        <p>Search looks for all of the words in messages, tool calls and their results.</p>
      </Empty>
    );
  }
  return (
    <>
      <p class="tally" role="status">
        {found.length === MOST_FOUND && "The first "}
        {count(found.length)} {found.length === 1 ? "match" : "matches"}
      </p>
      <section ref={scroller} class="scroller thread" aria-label="Matches">
        <DrawnRows rows={rows} items={found}>
          {(message) => (
            <div class="turn match">
              <Said message={message} />
              <Button tone="quiet" icon={CornerDownRight} onClick={() => onShow(message.index)}>
                Show in the conversation
              </Button>
            </div>
          )}
        </DrawnRows>
      </section>
    </>
  );
}
