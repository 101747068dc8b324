import { SquareTerminal } from "lucide";
import type { VNode } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { useQuery } from "../client/queries.ts";
import { Command } from "../components/copy.tsx";
import { Empty, Unanswered } from "../components/states.tsx";
import { Graph } from "../graph/graph.tsx";
import { useSession } from "../session/context.ts";
import { BASE, lineThrough } from "../session/lineage.ts";
import { Player } from "./player.tsx";

const IDLE_LIMIT = 2;

/** The recording of the whole line that the selected node is on, under the graph. */
export function Recording(): VNode {
  const { summary, entries, selected, position, select, only } = useSession();
  const lastTip = useRef(position);
  const line = useMemo(() => lineThrough(entries, selected, lastTip.current), [entries, selected]);
  const tip = line.at(-1) ?? BASE;
  lastTip.current = tip;
  const query = useQuery("recording", { session: summary.id, ref: tip, idleLimit: IDLE_LIMIT }, []);
  /** A new object for each choice, so that choosing the same node again goes back to its tick. */
  const [cue, setCue] = useState<{ node: string } | null>(null);
  const choose = (node: string): void => {
    select(node);
    setCue({ node });
  };
  const { data } = query;
  return (
    <div class="split recording">
      <Graph name="recording" onSelect={choose} />
      <section class="panel" aria-label="Recording">
        {!data ? (
          <Unanswered query={query} what="the recording" />
        ) : data.cast === null ? (
          <Empty icon={SquareTerminal} title="Nothing was recorded on this line">
            {!only && (
              <>
                <p>Run your agent through Waymark, and each checkpoint carries the terminal up to that moment.</p>
                <Command text="waymark run -- claude" />
              </>
            )}
          </Empty>
        ) : (
          <Player key={tip} recording={data} line={line} cue={cue} onChoose={choose} />
        )}
      </section>
    </div>
  );
}
