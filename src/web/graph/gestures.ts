import { clamp } from "./geometry.ts";

const DRAG_THRESHOLD = 4;

interface Gestures {
  panBy(right: number, down: number): void;
  zoomAt(factor: number, x: number, y: number): void;
  /** Whether there is nothing above or below to pan to. A mouse's wheel then pans sideways. */
  isFlat(): boolean;
}

export function followGestures(element: HTMLElement, { panBy, zoomAt, isFlat }: Gestures, signal: AbortSignal): void {
  const zoomAround = (factor: number, x: number, y: number): void => {
    const { left, top } = element.getBoundingClientRect();
    zoomAt(factor, x - left, y - top);
  };
  const onWheel = (event: WheelEvent): void => {
    event.preventDefault();
    const { deltaX, deltaY } = event;
    if (event.ctrlKey || event.metaKey)
      zoomAround(Math.exp(-clamp(deltaY, -25, 25) / 120), event.clientX, event.clientY);
    else if (isFlat() || event.shiftKey) panBy(-deltaX - deltaY, 0);
    else panBy(-deltaX, -deltaY);
  };
  const pointers = new Map<number, PointerEvent>();
  const apart = (a: PointerEvent, b: PointerEvent): number => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  const onMove = (event: PointerEvent): void => {
    const last = pointers.get(event.pointerId);
    if (!last || (!element.hasPointerCapture(event.pointerId) && apart(event, last) < DRAG_THRESHOLD)) return;
    // Capture the pointer, so that releasing it does not click a node.
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
    const other = [...pointers.values()].find(({ pointerId }) => pointerId !== event.pointerId);
    if (other) zoomAround(apart(event, other) / (apart(last, other) || 1), other.clientX, other.clientY);
    else panBy(event.clientX - last.clientX, event.clientY - last.clientY);
  };
  element.addEventListener("wheel", onWheel, { signal, passive: false });
  element.addEventListener("pointerdown", (event) => event.button === 0 && pointers.set(event.pointerId, event), {
    signal,
  });
  element.addEventListener("pointermove", onMove, { signal });
  for (const type of ["pointerup", "pointercancel"] as const)
    addEventListener(type, (event) => pointers.delete(event.pointerId), { signal });
}
