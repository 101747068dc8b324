import type { IconNode } from "lucide";
import type { VNode } from "preact";
import { useId, useRef } from "preact/hooks";
import { Icon } from "./icon.tsx";

export interface MenuItem {
  text: string;
  note?: string;
  icon: IconNode;
  run(): void;
}

/** A button that opens a list of further actions. */
export function Menu(props: { label: string; icon: IconNode; tone: string; items: MenuItem[] }): VNode {
  const id = useId();
  const list = useRef<HTMLDivElement>(null);
  const place = ({ bottom, right }: DOMRect): void => {
    list.current?.style.setProperty("inset", `${bottom + 6}px ${innerWidth - right}px auto auto`);
  };
  const step = (event: KeyboardEvent): void => {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    const items = [...(list.current?.querySelectorAll("button") ?? [])];
    items.at((items.findIndex((item) => item.matches(":focus")) + by) % items.length)?.focus();
  };
  return (
    <>
      <button
        type="button"
        class={`button square ${props.tone}`}
        aria-label={props.label}
        aria-haspopup="menu"
        title={props.label}
        popovertarget={id}
        onClick={(event) => place(event.currentTarget.getBoundingClientRect())}
      >
        <Icon of={props.icon} />
      </button>
      <div id={id} ref={list} popover="auto" class="menu" role="menu" aria-label={props.label} onKeyDown={step}>
        {props.items.map(({ text, note, icon, run }, at) => (
          <button
            key={text}
            type="button"
            role="menuitem"
            autofocus={at === 0}
            onClick={() => {
              list.current?.hidePopover();
              run();
            }}
          >
            <Icon of={icon} />
            <span>
              {text}
              {note && <small>{note}</small>}
            </span>
          </button>
        ))}
      </div>
    </>
  );
}
