import type { RefObject } from "preact";
import { useLayoutEffect } from "preact/hooks";

document.documentElement.toggleAttribute("data-no-keys", true);
addEventListener("keydown", () => document.documentElement.removeAttribute("data-no-keys"), {
  capture: true,
  once: true,
});

/** Props for an element that scrolls. They let the keyboard reach it. */
export const SCROLLS = { tabIndex: 0 };

/**
 * Restores the keyboard's focus after the focused element is removed, as a view or a pressed button may be. The focus
 * goes to the first selector in `within` that matches inside `place`, or else to `place`.
 */
export function useFallbackFocus(place: RefObject<HTMLElement | null>, when: unknown[], ...within: string[]): void {
  useLayoutEffect(() => {
    if (document.activeElement !== document.body) return;
    const inner = within.map((selector) => place.current?.querySelector<HTMLElement>(selector)).find(Boolean);
    (inner ?? place.current)?.focus({ preventScroll: !inner });
  }, when);
}
