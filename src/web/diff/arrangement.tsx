import { Columns2, Rows2 } from "lucide";
import type { VNode } from "preact";
import { widerThan } from "../browser/media.ts";
import { preference, useValue } from "../browser/state.ts";
import { Segments } from "../components/button.tsx";

const arrangement = preference("diff", ["unified", "split"]);

/** Whether the window is wide enough for two columns of code. */
const hasRoom = widerThan(721);

export function useSideBySide(): boolean {
  const [isPossible, chosen] = [useValue(hasRoom), useValue(arrangement)];
  return isPossible && chosen === "split";
}

export function ArrangementChoice(): VNode | null {
  const [isPossible, chosen] = [useValue(hasRoom), useValue(arrangement)];
  if (!isPossible) return null;
  return (
    <Segments
      label="Layout"
      value={chosen}
      onChange={(choice) => arrangement.set(choice)}
      choices={[
        { value: "unified", text: "Unified", icon: Rows2 },
        { value: "split", text: "Side by side", icon: Columns2 },
      ]}
    />
  );
}
