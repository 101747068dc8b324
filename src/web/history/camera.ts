import type { RefObject } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

export interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

/** A point of the graph at (gx, gy) shows at (x + gx × zoom, y + gy × zoom). */
interface Pose {
  x: number;
  y: number;
  zoom: number;
}

export interface Camera extends Pose {
  /** The part of the graph that is in sight. */
  sight: Box;
  zoomBy(factor: number): void;
  fit(): void;
  /** Pans as little as it takes to bring `box` into sight. */
  reveal(box: Box): void;
}

const [LEAST_ZOOM, MOST_ZOOM] = [0.12, 1.6];
/** A graph is shrunk this far at first, to show all of it. */
const READABLE_ZOOM = 0.78;
const MARGIN = 32;
const DRAG_THRESHOLD = 4;

const clamp = (value: number, least: number, most: number): number => Math.min(most, Math.max(least, value));

/** Each graph is found again as it was left. `framedFor` names the sizes, until someone moves the graph. */
const memories = new Map<string, { pose: Pose; framedFor: string | null; focus: string }>();

/** Pan and zoom for a graph of size `extent` within `frame`. It keeps up with `focus` when that changes. */
export function useCamera(
  name: string,
  frame: RefObject<HTMLElement | null>,
  extent: Box,
  focus: Box & { id: string },
): Camera {
  const [size, setSize] = useState({ width: 0, height: 0 });
  const [, setMoved] = useState<Pose>();

  const fitting = (least: number): Pose => {
    const room = { width: size.width - 2 * MARGIN, height: size.height - 2 * MARGIN };
    const whole = Math.min(1, room.width / extent.width, room.height / extent.height);
    const zoom = Math.max(least, whole < least && least === READABLE_ZOOM ? 0.9 : whole);
    const along = (view: number, length: number, centre: number): number =>
      length * zoom <= view - 2 * MARGIN
        ? (view - length * zoom) / 2
        : clamp(view / 2 - centre * zoom, view - MARGIN - length * zoom, MARGIN);
    return {
      zoom,
      x: along(size.width, extent.width, focus.x + focus.width / 2),
      y: along(size.height, extent.height, focus.y + focus.height / 2),
    };
  };
  const sizes = [size.width, size.height, extent.width, extent.height].join();
  const memory = memories.get(name) ?? { pose: { x: 0, y: 0, zoom: 1 }, framedFor: "", focus: focus.id };
  memories.set(name, memory);
  if (size.width > 0 && memory.framedFor !== null && memory.framedFor !== sizes)
    Object.assign(memory, { pose: fitting(READABLE_ZOOM), framedFor: sizes });
  const { pose } = memory;

  const latest = useRef({ pose, size, extent });
  latest.current = { pose, size, extent };
  const move = ({ x, y, zoom }: Pose): void => {
    const { size: view, extent: graph } = latest.current;
    // Some of the graph always stays in sight.
    const within = (at: number, room: number, length: number): number => clamp(at, 60 - length * zoom, room - 60);
    latest.current.pose = { zoom, x: within(x, view.width, graph.width), y: within(y, view.height, graph.height) };
    Object.assign(memory, { pose: latest.current.pose, framedFor: null });
    setMoved(latest.current.pose);
  };
  const panBy = (right: number, down: number): void => {
    const { x, y, zoom } = latest.current.pose;
    move({ x: x + right, y: y + down, zoom });
  };
  const zoomAt = (factor: number, atX: number, atY: number): void => {
    const { x, y, zoom: before } = latest.current.pose;
    const zoom = clamp(before * factor, LEAST_ZOOM, MOST_ZOOM);
    move({ zoom, x: atX - ((atX - x) * zoom) / before, y: atY - ((atY - y) * zoom) / before });
  };

  useLayoutEffect(() => {
    const element = frame.current;
    if (!element) return;
    const measure = (): void => setSize({ width: element.clientWidth, height: element.clientHeight });
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    measure();
    const listening = new AbortController();
    const isFlat = (): boolean => latest.current.extent.height * latest.current.pose.zoom < element.clientHeight;
    followGestures(element, { panBy, zoomAt, isFlat }, listening.signal);
    return () => {
      observer.disconnect();
      listening.abort();
    };
  }, [name]);

  const { x, y, zoom } = pose;
  const reveal = (box: Box): void => {
    const shortfall = (start: number, length: number, view: number): number =>
      start < 0 ? MARGIN - start : start + length > view ? view - MARGIN - start - length : 0;
    const { pose: now } = latest.current;
    const right = shortfall(now.x + box.x * now.zoom, box.width * now.zoom, size.width);
    const down = shortfall(now.y + box.y * now.zoom, box.height * now.zoom, size.height);
    if (right || down) panBy(right, down);
  };
  useLayoutEffect(() => {
    if (size.width === 0 || memory.focus === focus.id) return;
    memory.focus = focus.id;
    reveal(focus);
  });
  return {
    ...pose,
    sight: { x: -x / zoom, y: -y / zoom, width: size.width / zoom, height: size.height / zoom },
    zoomBy: (factor) => zoomAt(factor, size.width / 2, size.height / 2),
    fit: () => move(fitting(LEAST_ZOOM)),
    reveal,
  };
}

interface Gestures {
  panBy(right: number, down: number): void;
  zoomAt(factor: number, x: number, y: number): void;
  /** With nothing above or below, a mouse's wheel pans sideways. */
  isFlat(): boolean;
}

function followGestures(element: HTMLElement, { panBy, zoomAt, isFlat }: Gestures, signal: AbortSignal): void {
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
    // Once it is captured, letting go is no click on a node.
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
