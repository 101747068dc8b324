import {
  FileDiff,
  type IconNode,
  MessagesSquare,
  Activity as Pulse,
  RefreshCw,
  SquareTerminal,
  Waypoints,
} from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { Icon } from "../parts/icon.tsx";
import type { View } from "../route.ts";
import { count } from "../wording.ts";
import { useSession } from "./context.ts";

export function Tabs({ view }: { view: View }): VNode {
  const { url, status } = useSession();
  const tabs = useRef<HTMLElement>(null);
  useEffect(() => void tabs.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" }), [view]);
  const tab = (to: View, icon: IconNode, text: string, amount = 0): VNode => (
    <a href={url(to)} aria-current={to === (view === "diff" ? "history" : view) ? "page" : undefined}>
      <Icon of={icon} />
      <span class="text">{text}</span>
      {amount > 0 && <span class="count">{count(amount)}</span>}
    </a>
  );
  return (
    <nav ref={tabs} class="tabs" aria-label="Views">
      {tab("history", Waypoints, "History")}
      {tab("changes", FileDiff, "Changes", status?.changes.length)}
      {tab("conversation", MessagesSquare, "Conversation")}
      {tab("recording", SquareTerminal, "Recording")}
      {tab("activity", Pulse, "Activity")}
      {(view === "update" || status?.update) && tab("update", RefreshCw, "Update", status?.update?.conflicts.length)}
    </nav>
  );
}
