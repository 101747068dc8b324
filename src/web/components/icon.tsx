import type { IconNode } from "lucide";
import { createElement, type VNode } from "preact";

export function Icon({ of, class: name = "" }: { of: IconNode; class?: string }): VNode {
  return (
    <svg class={`icon ${name}`} viewBox="0 0 24 24" aria-hidden="true">
      {of.map(([tag, attributes]) => createElement(tag, attributes))}
    </svg>
  );
}
