import { ChevronLeft, ChevronRight, MessagesSquare, Rewind } from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import type { Message } from "../../api/operations/reading.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { openDialog } from "../components/dialog.tsx";
import { SearchField } from "../components/search.tsx";
import { Empty, Unanswered } from "../components/states.tsx";
import { useSession } from "../session/context.ts";
import { ancestry, lineThrough } from "../session/lineage.ts";
import { Chooser, useConversations } from "./chooser.tsx";
import { useNamedMessage } from "./named-message.ts";
import { Overview } from "./overview.tsx";
import { RewindDialog } from "./rewind.tsx";
import { SearchResults } from "./search-results.tsx";
import { Thread } from "./thread.tsx";

const TYPING_PAUSE_MS = 180;

/** The controls that select another checkpoint on the selected node's line. */
function Stepper(): VNode {
  const { entries, byId, selected, position, select } = useSession();
  const line = useMemo(() => lineThrough(entries, selected, position), [entries, selected, position]);
  const at = line.indexOf(selected);
  return (
    <div class="stepper">
      <span class="muted">Up to</span>
      <select aria-label="Checkpoint" value={selected} onChange={(event) => select(event.currentTarget.value)}>
        {at < 0 && <option value={selected}>The base</option>}
        {line.map((id) => (
          <option key={id} value={id}>
            {byId.get(id)?.title}
          </option>
        ))}
      </select>
      <Button
        tone="quiet"
        icon={ChevronLeft}
        label="Earlier checkpoint"
        disabled={at <= 0}
        onClick={() => select(line[at - 1])}
      />
      <Button
        tone="quiet"
        icon={ChevronRight}
        label="Later checkpoint"
        disabled={at === line.length - 1}
        onClick={() => select(line[at + 1])}
      />
    </div>
  );
}

export function Conversation(): VNode {
  const { summary, cwd, entries, position, selected, byId, params, go, select } = useSession();
  const shown = useQuery("show", byId.has(selected) ? { session: summary.id, ref: selected } : null, [
    `timeline:${summary.id}`,
  ]);
  const { query: listed, shown: chosen, saved, unsaved, hasOtherTurns, isLoading } = useConversations();
  const [typed, setTyped] = useState("");
  const [search, setSearch] = useState("");
  useEffect(() => {
    const timer = setTimeout(() => setSearch(typed.trim()), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  const show = (index: number): void => {
    setTyped("");
    setSearch("");
    go("conversation", { conversation: params.conversation, message: String(index) }, { replace: true });
  };
  // A rewind cuts the workspace's own conversation, so it is offered only at the position and its ancestors.
  const isBehindPosition = useMemo(() => ancestry(entries, position).has(selected), [entries, position, selected]);
  const rewindButton = (message: Message): VNode | null =>
    cwd && isBehindPosition && message.role === "user" ? (
      <Button tone="quiet" icon={Rewind} onClick={() => openDialog(<RewindDialog cwd={cwd} message={message} />)}>
        Rewind to here
      </Button>
    ) : null;
  const details = shown.data;
  const messages = chosen?.messages ?? 0;
  const named = useNamedMessage(chosen?.id);
  const sought = /^\d+$/.test(params.message ?? "") ? Number(params.message) : named;
  return (
    <>
      <div class="toolbar">
        <Stepper />
        <Chooser />
        {hasOtherTurns && <Button onClick={() => select(undefined)}>Show the unsaved turns</Button>}
        <span class="grow" />
        {messages > 0 && <SearchField label="Search the conversation" value={typed} onInput={setTyped} />}
      </div>
      <div class="conversation">
        <div class="split">
          {byId.has(selected) && !details ? (
            <Unanswered query={shown} what="the conversation" />
          ) : !listed.data && (byId.has(selected) || isLoading) ? (
            <Unanswered query={listed} what="the conversation" />
          ) : messages === 0 ? (
            <Empty icon={MessagesSquare} title="No conversation here">
              <p>
                When an agent has worked in the workspace, each checkpoint carries its conversation up to that moment.
              </p>
            </Empty>
          ) : search ? (
            <SearchResults search={search} onShow={show} />
          ) : (
            <Thread
              key={`${selected} ${chosen?.id} ${named}`}
              length={messages}
              firstNew={saved ? saved.messages - saved.newMessages : messages}
              firstUnsaved={messages - unsaved}
              sought={sought}
              actionFor={rewindButton}
            />
          )}
        </div>
        {details && (saved?.current || details.handoff) && (
          <Overview details={saved?.current ? details : { ...details, conversation: null }} />
        )}
      </div>
    </>
  );
}
