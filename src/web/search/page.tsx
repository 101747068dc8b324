import { BookOpenText, Hourglass, SearchX, TextSearch } from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { navigate } from "../browser/route.ts";
import type { Summary } from "../client/answers.ts";
import { Button } from "../components/button.tsx";
import { PageHead } from "../components/page-head.tsx";
import { SearchField } from "../components/search.tsx";
import { Empty, Notice, Unanswered } from "../components/states.tsx";
import { Sentence } from "../components/text.tsx";
import { Hit, urlOfHit } from "./hit.tsx";
import { type Asked, searchUrl } from "./link.tsx";
import { urlOf, useLocated } from "./located.ts";
import { useHits } from "./use-hits.ts";

const PAGE = 50;
const MOST = 1000;

export function SearchPage({ asked, sessions }: { asked: Asked; sessions: Summary[] | undefined }): VNode {
  const { q: text = "", project } = asked;
  const [limit, setLimit] = useState(PAGE);
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => field.current?.focus(), []);
  const ask = (change: Asked): void => {
    setLimit(PAGE);
    navigate(searchUrl({ q: text, project, ...change }), { replace: true });
  };
  const input = text.trim() ? { text, project: project || undefined, limit, unfinished: true } : null;
  const query = useHits(input, sessions?.map(({ updated }) => updated).join());
  const { hits = [], warnings = [] } = query.data ?? {};
  const located = useLocated(text.trim());
  const named = sessions?.find(({ id }) => id === located?.session);
  const projects = [...new Set(sessions?.flatMap((one) => (one.provisional ? [] : [one.project])))].sort();
  return (
    <>
      <PageHead title="Search" />
      <div class="toolbar search-bar">
        <SearchField
          label="Search every session"
          value={text}
          inputRef={field}
          onInput={(q) => ask({ q })}
          onEnter={() => document.querySelector<HTMLElement>(".located, .hit")?.focus()}
        />
        {projects.length > 1 && (
          <select
            aria-label="Project"
            value={project ?? ""}
            onChange={(event) => ask({ project: event.currentTarget.value })}
          >
            <option value="">All projects</option>
            {projects.map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        )}
      </div>
      {located && named && (
        <Notice tone="accent" icon={BookOpenText}>
          That leads to{" "}
          <a class="located" href={urlOf(located)}>
            {named.name}
          </a>
          .
        </Notice>
      )}
      {warnings.map((warning) => (
        <Notice key={warning} tone="amber" icon={Hourglass}>
          <Sentence text={warning.replace(/; `--wait`.*/, "")} />.
        </Notice>
      ))}
      {!input ? (
        <Empty icon={TextSearch} title="Search every session">
          <p>Prompts, replies, tool calls, checkpoints, notes and paths. Put a phrase in double quotes.</p>
        </Empty>
      ) : !query.data ? (
        <Unanswered query={query} what="the results" />
      ) : hits.length === 0 ? (
        <Empty icon={SearchX} title={named ? "Nothing else matches" : "Nothing matches"}>
          <p>A hit has all of the words. Turns that no checkpoint holds yet are not searched.</p>
        </Empty>
      ) : (
        <section class="scroller hits" aria-label="Results">
          <p class="muted" role="status">
            {hits.length >= limit && "The best "}
            {hits.length} {hits.length === 1 ? "result" : "results"}
          </p>
          <ol>
            {hits.map((hit) => (
              <Hit key={`${urlOfHit(hit)} ${hit.message} ${hit.excerpt}`} hit={hit} />
            ))}
          </ol>
          {hits.length >= limit && limit < MOST && <Button onClick={() => setLimit(limit + PAGE)}>Show more</Button>}
        </section>
      )}
    </>
  );
}
