import { Columns2, Rows2 } from "lucide";
import type { VNode } from "preact";
import { Segments } from "../parts/button.tsx";
import { preference, useValue } from "../state.ts";

export const arrangement = preference("diff", ["unified", "split"]);

export function ArrangementChoice(): VNode {
  return (
    <Segments
      label="Layout"
      value={useValue(arrangement)}
      onChange={(choice) => arrangement.set(choice)}
      choices={[
        { value: "unified", text: "Unified", icon: Rows2 },
        { value: "split", text: "Side by side", icon: Columns2 },
      ]}
    />
  );
}
