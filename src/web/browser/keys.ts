import { useLayoutEffect, useRef } from "preact/hooks";

export const MOD = /Mac|iPhone|iPad/.test(navigator.userAgent) ? "⌘" : "Ctrl";

const isTyping = ({ target }: KeyboardEvent): boolean =>
  target instanceof Element &&
  target.matches("input:not([type=range], [type=radio], [type=checkbox]), textarea, select");

/** Binds keys, named as in "mod+k" or "Escape", while the component shows. An open dialog has the keyboard to itself. */
export function useKeys(bindings: Record<string, (() => void) | undefined>): void {
  const latest = useRef(bindings);
  latest.current = bindings;
  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const mod = event.metaKey || event.ctrlKey;
      const name = mod ? `mod+${event.key.toLowerCase()}` : event.key;
      const act = latest.current[name];
      if (!act || event.defaultPrevented || event.altKey || (mod && event.shiftKey)) return;
      if (isTyping(event) && (!mod || name === "mod+z")) return;
      const isModal = document.querySelector("dialog[open], :popover-open") !== null;
      if (mod || !isModal) event.preventDefault();
      if (!isModal) act();
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
}
