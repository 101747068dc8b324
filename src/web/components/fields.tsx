import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";

interface FieldProps {
  label: string;
  value: string;
  onInput(value: string): void;
  placeholder?: string;
  maxLength?: number;
  autofocus?: boolean;
  /** Makes it a text area, in which Enter still submits and Shift+Enter breaks the line. */
  rows?: number;
}

export function Field({ label, rows, onInput, ...shared }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {rows ? (
        <textarea
          {...shared}
          id={id}
          rows={rows}
          onInput={(event) => onInput(event.currentTarget.value)}
          onKeyDown={(event) => {
            if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
            event.preventDefault();
            event.currentTarget.form?.requestSubmit();
          }}
        />
      ) : (
        <input
          {...shared}
          id={id}
          type="text"
          autocomplete="off"
          onInput={(event) => onInput(event.currentTarget.value)}
        />
      )}
    </div>
  );
}

interface OptionsProps<Value> {
  label: string;
  value: Value;
  options: { value: Value; text: ComponentChildren; note?: ComponentChildren; end?: ComponentChildren }[];
  onChange(value: NoInfer<Value>): void;
}

export function Options<Value extends string>({ label, value, options, onChange }: OptionsProps<Value>): VNode {
  const name = useId();
  const group = useRef<HTMLFieldSetElement>(null);
  // Focus the checked option: if the options had to be fetched, the dialog has focused a button already.
  useLayoutEffect(() => group.current?.querySelector<HTMLElement>(":checked")?.focus(), []);
  return (
    <fieldset ref={group} class="options" aria-label={label}>
      {options.map((option) => (
        <label key={option.value}>
          <input type="radio" name={name} checked={option.value === value} onChange={() => onChange(option.value)} />
          <span class="grow">
            <strong>{option.text}</strong>
            {option.note && <small>{option.note}</small>}
          </span>
          {option.end}
        </label>
      ))}
    </fieldset>
  );
}
