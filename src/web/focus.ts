import type { RefObject } from "preact";
import { useLayoutEffect } from "preact/hooks";

/** For an element that scrolls, since the keyboard must be able to reach it. */
export const SCROLLS = { tabIndex: 0 };

/** When what had the focus has gone, as a view or a pressed button does, the keyboard carries on from `place`. */
export function useStrayFocus(place: RefObject<HTMLElement | null>, when: unknown[]): void {
  useLayoutEffect(() => {
    if (document.activeElement === document.body) place.current?.focus({ preventScroll: true });
  }, when);
}
