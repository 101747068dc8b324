import {
  BookOpenText,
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
import { useKeys } from "../browser/keys.ts";
import type { View } from "../browser/route.ts";
import { capitalise, count } from "../browser/wording.ts";
import { Icon } from "../components/icon.tsx";
import { useSession } from "../session/context.ts";

export function Tabs({ view }: { view: View }): VNode {
  const { url, go, status, only } = useSession();
  const bar = useRef<HTMLElement>(null);
  useEffect(() => void bar.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" }), [view]);
  const all: [to: View, icon: IconNode, amount?: number][] = [
    ["history", Waypoints],
    ["changes", FileDiff, status?.changes.length],
    ["conversation", MessagesSquare],
    ["recording", SquareTerminal],
    ["activity", Pulse],
    ["review", BookOpenText],
  ];
  const tabs = only?.views.flatMap((one) => all.filter(([to]) => to === one)) ?? all;
  if (view === "update" || status?.update) tabs.push(["update", RefreshCw, status?.update?.conflicts.length]);
  useKeys(Object.fromEntries(tabs.map(([to], at) => [at + 1, () => go(to)])));
  return (
    <nav ref={bar} class="tabs" aria-label="Views">
      {tabs.map(([to, icon, amount = 0], at) => (
        <a
          key={to}
          href={url(to)}
          title={`${capitalise(to)} (${at + 1})`}
          aria-current={to === (view === "diff" ? "history" : view) ? "page" : undefined}
        >
          <Icon of={icon} />
          <span class="text">{capitalise(to)}</span>
          {amount > 0 && <span class="count">{count(amount)}</span>}
        </a>
      ))}
    </nav>
  );
}
