import type { VNode } from "preact";
import { Details } from "./details.tsx";
import { Graph } from "./graph.tsx";

export function History(): VNode {
  return (
    <div class="split">
      <Graph name="history" />
      <Details />
    </div>
  );
}
