import type { RefObject } from "preact";
import { useLayoutEffect } from "preact/hooks";

/** For an element that scrolls, since the keyboard must be able to reach it. */
export const SCROLLS = { tabIndex: 0 };

/**
 * When what had the focus has gone, as a view or a pressed button does, the keyboard carries on from `place`, or
 * from what the first of `within` to match finds in it.
 */
export function useStrayFocus(place: RefObject<HTMLElement | null>, when: unknown[], ...within: string[]): void {
  useLayoutEffect(() => {
    if (document.activeElement !== document.body) return;
    const inner = within.map((selector) => place.current?.querySelector<HTMLElement>(selector)).find(Boolean);
    (inner ?? place.current)?.focus({ preventScroll: !inner });
  }, when);
}
