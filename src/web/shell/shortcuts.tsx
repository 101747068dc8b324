import type { VNode } from "preact";
import { MOD } from "../browser/keys.ts";
import { Dialog } from "../components/dialog.tsx";

const SHORTCUTS: [what: string, ...keys: string[]][] = [
  ["Save a checkpoint", MOD, "K"],
  ["Preview the commit, to publish it", MOD, "P"],
  ["Undo, while a notification offers it", MOD, "Z"],
  ["Search the sessions", "/"],
  ["Go to a view, by its place among the tabs", "1–7"],
  ["Move through the graph", "←", "→", "↑", "↓"],
  ["Go to the base, or to the current position", "Home", "End"],
  ["Zoom the graph, or fit it", "+", "−", "0"],
  ["View the selected node's diff", "Enter"],
  ["Close a diff or a dialog", "Esc"],
  ["Show this list", "?"],
];

export function Shortcuts(): VNode {
  return (
    <Dialog title="Keyboard shortcuts">
      <dl class="shortcuts">
        {SHORTCUTS.map(([what, ...keys]) => (
          <div key={what}>
            <dt>{what}</dt>
            <dd>
              {keys.map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dd>
          </div>
        ))}
      </dl>
    </Dialog>
  );
}
