import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Graph } from "../graph/graph.tsx";
import { useSession } from "../session/context.ts";
import { DropPanel, type DropPreview } from "../session/drop.tsx";
import { NodeActions } from "./actions.tsx";
import { Details } from "./details.tsx";

export function History(): VNode {
  const { selected } = useSession();
  const [preview, setPreview] = useState<DropPreview | null>(null);
  useEffect(() => setPreview(null), [selected]);
  const dropping = preview?.dropped[0]?.id === selected ? preview : null;
  return (
    <div class="split">
      <Graph name="history" marks={new Map(dropping?.dropped.map(({ id }) => [id, "doomed"]))} />
      {dropping ? (
        <DropPanel preview={dropping} onClose={() => setPreview(null)} />
      ) : (
        <Details actions={<NodeActions onDrop={setPreview} />} />
      )}
    </div>
  );
}
