import { CornerDownRight, SearchX } from "lucide";
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { count } from "../browser/wording.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Empty, Unanswered } from "../components/states.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { useConversations } from "./chooser.tsx";
import { MessageView, USUAL_HEIGHT } from "./message.tsx";

const MOST_MATCHES = 500;

/** Highlights `words` under `root` without changing the elements. Returns a function that clears the highlight. */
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

export function SearchResults({ search, onShow }: { search: string; onShow(index: number): void }): VNode {
  const { source, shown, topics } = useConversations();
  const query = useQuery(
    "conversation",
    { ...source, id: shown?.id, thinking: true, search, limit: MOST_MATCHES },
    topics,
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
        {found.length === MOST_MATCHES && "The first "}
        {count(found.length)} {found.length === 1 ? "match" : "matches"}
      </p>
      <section ref={scroller} class="scroller thread" aria-label="Matches">
        <DrawnRows rows={rows} items={found}>
          {(message) => (
            <div class="turn match">
              <MessageView message={message} />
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
