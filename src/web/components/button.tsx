import { type IconNode, LoaderCircle } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { isExported } from "../browser/edition.ts";
import { Icon } from "./icon.tsx";

export interface ButtonProps {
  icon?: IconNode;
  tone?: "primary" | "amber" | "rose" | "quiet";
  /** The name of a button that shows only its icon, or whose text does not say enough. */
  label?: string;
  /** Says why it is disabled. */
  obstacle?: string;
  keys?: string;
  busy?: boolean;
  disabled?: boolean;
  pressed?: boolean;
  submit?: boolean;
  /** It changes something, so an exported page leaves it out. */
  writes?: boolean;
  class?: string;
  onClick?(): void;
  children?: ComponentChildren;
}

/** A button. While it is busy it stays enabled, so that it keeps the keyboard's focus. */
export function Button(props: ButtonProps): VNode | null {
  const { icon, tone = "", label, keys, busy, children } = props;
  if (props.writes && isExported) return null;
  return (
    <button
      type={props.submit ? "submit" : "button"}
      class={`button ${tone} ${children ? "" : "square"} ${props.class ?? ""}`}
      title={(props.disabled && props.obstacle) || label}
      aria-label={label}
      aria-busy={busy}
      aria-pressed={props.pressed}
      disabled={props.disabled}
      onClick={() => busy || props.onClick?.()}
    >
      {busy ? <Icon of={LoaderCircle} class="spin" /> : icon && <Icon of={icon} />}
      {children && <span>{children}</span>}
      {keys && (
        <span class="keys" aria-hidden="true">
          {keys}
        </span>
      )}
    </button>
  );
}

interface SegmentsProps<Value> {
  label: string;
  value: Value;
  choices: { value: NoInfer<Value>; text: string; icon?: IconNode }[];
  onChange(value: NoInfer<Value>): void;
}

/** A choice of one among a few. A choice with an icon shows only that. */
export function Segments<Value extends string>({ label, value, choices, onChange }: SegmentsProps<Value>): VNode {
  return (
    <fieldset class="segments" aria-label={label}>
      {choices.map(({ value: own, text, icon }) => (
        <Button
          key={text}
          icon={icon}
          label={icon && text}
          tone="quiet"
          pressed={own === value}
          onClick={() => onChange(own)}
        >
          {!icon && text}
        </Button>
      ))}
    </fieldset>
  );
}
