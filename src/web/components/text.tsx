import type { IconNode } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { State, useValue } from "../browser/state.ts";
import { capitalise, dateAndTime, relativeTime, visible } from "../browser/wording.ts";
import { Icon } from "./icon.tsx";

export type Tone = "accent" | "amber" | "rose" | "green" | "violet";

export function Badge(props: { tone?: Tone; icon?: IconNode; children: ComponentChildren }): VNode {
  return (
    <span class={`badge ${props.tone ?? ""}`} title={typeof props.children === "string" ? props.children : undefined}>
      {props.icon && <Icon of={props.icon} />}
      <span>{props.children}</span>
    </span>
  );
}

const ticks = new State(0);
setInterval(() => ticks.set(ticks.value + 1), 30_000);

/** Returns the current time, and redraws the component as it passes. */
export function useNow(): number {
  useValue(ticks);
  return Date.now();
}

export function When({ time }: { time: string }): VNode {
  const now = useNow();
  return (
    <time dateTime={time} title={dateAndTime(time)}>
      {relativeTime(time, now)}
    </time>
  );
}

export function Avatar({ name }: { name: string }): VNode {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + (letter.codePointAt(0) ?? 0)) % 360, 7);
  return <span class="avatar" style={{ "--hue": hue }} data-initial={letters[0]?.toUpperCase() ?? "?"} />;
}

/** Draws a message from the daemon, with the commands in backquotes as code. */
export function Sentence({ text }: { text: string }): VNode {
  return (
    <>
      {capitalise(text)
        .split("`")
        .map((part, at) => (at % 2 === 1 ? <code key={part}>{part}</code> : part))}
    </>
  );
}

export function Path({ path }: { path: string }): VNode {
  const shown = visible(path);
  const cut = shown.lastIndexOf("/") + 1;
  return (
    <span class="path" title={shown}>
      <span class="folder">{shown.slice(0, cut)}</span>
      <span class="name">{shown.slice(cut)}</span>
    </span>
  );
}
