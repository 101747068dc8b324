import { PanelLeft } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { State } from "../browser/state.ts";
import { Button } from "./button.tsx";

/** In a narrow window the sidebar is a drawer. The page behind it is inert, so it must not stay open in a wide one. */
export const drawerOpen = new State(false);
matchMedia("(max-width: 860px)").addEventListener("change", () => drawerOpen.set(false));

export function PageHead(props: { title: string; facts?: ComponentChildren; children?: ComponentChildren }): VNode {
  useEffect(() => {
    document.title = `${props.title} · Waymark`;
  }, [props.title]);
  return (
    <header class="page-head">
      <Button
        class="drawer-button"
        tone="quiet"
        icon={PanelLeft}
        label="Show sessions"
        onClick={() => drawerOpen.set(true)}
      />
      <div class="grow">
        <h1 title={props.title}>{props.title}</h1>
        {props.facts && <div class="facts">{props.facts}</div>}
      </div>
      <div class="actions">{props.children}</div>
    </header>
  );
}
