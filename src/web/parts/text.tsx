import { Check, Copy, type IconNode, Search } from "lucide";
import type { ComponentChildren, Ref, VNode } from "preact";
import { useState } from "preact/hooks";
import { State, useValue } from "../state.ts";
import { capitalise, dateAndTime, relativeTime, visible } from "../wording.ts";
import { Button } from "./button.tsx";
import { Icon } from "./icon.tsx";

export type Tone = "accent" | "amber" | "rose" | "green" | "violet";

export function Badge(props: { tone?: Tone; icon?: IconNode; children: ComponentChildren }): VNode {
  return (
    <span class={`badge ${props.tone ?? ""}`}>
      {props.icon && <Icon of={props.icon} />}
      <span>{props.children}</span>
    </span>
  );
}

const ticks = new State(0);
setInterval(() => ticks.set(ticks.value + 1), 30_000);

export function When({ time }: { time: string }): VNode {
  useValue(ticks);
  return (
    <time dateTime={time} title={dateAndTime(time)}>
      {relativeTime(time, Date.now())}
    </time>
  );
}

export function Avatar({ name }: { name: string }): VNode {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + (letter.codePointAt(0) ?? 0)) % 360, 7);
  return <span class="avatar" style={{ "--hue": hue }} data-initial={letters[0]?.toUpperCase() ?? "?"} />;
}

/** A message of the daemon's, whose commands are in backquotes. */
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

export function CopyButton({ text, label }: { text: string; label: string }): VNode {
  const [copied, setCopied] = useState<string | null>(null);
  const copy = (): void => void navigator.clipboard.writeText(text).then(() => setCopied(text));
  return <Button tone="quiet" icon={copied === text ? Check : Copy} label={label} onClick={copy} />;
}

export function Command({ text }: { text: string }): VNode {
  return (
    <div class="command">
      <code>{text}</code>
      <CopyButton text={text} label="Copy the command" />
    </div>
  );
}

interface SearchProps {
  label: string;
  value: string;
  inputRef?: Ref<HTMLInputElement>;
  onInput(value: string): void;
  onEnter?(backwards: boolean): void;
}

export function SearchField({ label, value, inputRef, onInput, onEnter }: SearchProps): VNode {
  return (
    <label class="search">
      <Icon of={Search} />
      <input
        type="search"
        ref={inputRef}
        aria-label={label}
        placeholder={label}
        value={value}
        onInput={(event) => onInput(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && onEnter?.(event.shiftKey)}
      />
    </label>
  );
}
