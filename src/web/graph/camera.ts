import type { RefObject } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useRedraw } from "../browser/state.ts";
import { type Box, CARD, clamp, GAP } from "./geometry.ts";
import { followGestures } from "./gestures.ts";

/** A point of the graph at (gx, gy) shows at (x + gx × zoom, y + gy × zoom). */
interface Pose {
  x: number;
  y: number;
  zoom: number;
}

/** The base stays in sight: as its card in a column of this width or, in a narrow frame, as a chip with no column. */
export interface Pin {
  x: number;
  y: number;
  column: number;
}

interface Camera extends Pose {
  /** The part of the graph that is in sight. */
  sight: Box;
  /** Where the base shows in the frame, if the pose would put it out of sight. */
  pin: Pin | null;
  zoomBy(factor: number): void;
  fit(): void;
  /** Pans as little as it takes to bring `box` into sight. */
  reveal(box: Box): void;
}

const [LEAST_ZOOM, MOST_ZOOM] = [0.12, 1.6];
/** The smallest zoom at which a graph is first shown, to fit all of it or else all of its width. */
const READABLE_ZOOM = 0.75;
const [LEAST_PARTIAL_ZOOM, PARTIAL_ZOOM] = [0.82, 0.9];
const MARGIN = 24;
/** How near to the top of the frame the base goes before it is pinned. */
const EDGE = 8;
/** A narrower frame has no room for the base's column. */
const ROOMY_WIDTH = 600;
/** The height at the top of such a frame that is left free for the base's chip. */
const CHIP_ROOM = 24;

/** The width of the column that holds the pinned base. Other cards slide under it. */
const columnFor = (frameWidth: number, zoom: number): number =>
  frameWidth < ROOMY_WIDTH ? 0 : MARGIN + (CARD.width + GAP.x / 4) * zoom;

/**
 * Chooses the zoom for a graph that is too wide to show whole. Beside the base's column a whole number of cards then fill
 * the frame, so that none starts cut in half.
 */
function partialZoom(frameWidth: number): number {
  if (frameWidth < ROOMY_WIDTH) return PARTIAL_ZOOM;
  const [room, pitch] = [frameWidth - 2 * MARGIN, CARD.width + GAP.x];
  const cards = Math.floor((room / LEAST_PARTIAL_ZOOM + GAP.x) / pitch);
  return Math.min(1, room / (cards * pitch - GAP.x));
}

interface SavedCamera {
  pose: Pose;
  /** The sizes of the frame and the graph for which the pose was computed. */
  sizes: string;
  /** Whether the user has panned or zoomed. Until then, the graph is fitted again whenever a size changes. */
  isMoved: boolean;
  focus: string;
}

/** Each graph's pan and zoom, so that it comes back as the user left it. */
const savedCameras = new Map<string, SavedCamera>();

/** Pans and zooms a graph of size `extent` within `frame`. When `focus` changes, it is brought into sight. */
export function useCamera(
  name: string,
  frame: RefObject<HTMLElement | null>,
  extent: Box,
  focus: Box & { id: string },
): Camera {
  const [size, setSize] = useState({ width: 0, height: 0 });
  const redraw = useRedraw();
  const latest = useRef({ size, extent });
  latest.current = { size, extent };

  const widthZoom = Math.min(1, (size.width - 2 * MARGIN) / extent.width);
  const wholeZoom = Math.min(widthZoom, (size.height - 2 * MARGIN) / extent.height);
  const firstZoom = [wholeZoom, widthZoom].find((zoom) => zoom >= READABLE_ZOOM) ?? partialZoom(size.width);
  const framed = (zoom: number): Pose => {
    const along = (view: number, length: number, centre: number): number =>
      length * zoom <= view - 2 * MARGIN
        ? (view - length * zoom) / 2
        : clamp(view / 2 - centre * zoom, view - MARGIN - length * zoom, MARGIN);
    const [x, pitch] = [along(size.width, extent.width, focus.x + focus.width / 2), (CARD.width + GAP.x) * zoom];
    const hasColumn = x < MARGIN && size.width >= ROOMY_WIDTH;
    const top = x < 0 && !hasColumn ? CHIP_ROOM : 0;
    return {
      zoom,
      x: hasColumn ? MARGIN + Math.round((x - MARGIN) / pitch) * pitch : x,
      y: top + along(size.height - top, extent.height, focus.y + focus.height / 2),
    };
  };
  const sizes = [size.width, size.height, extent.width, extent.height].join();
  const memory = savedCameras.get(name) ?? {
    pose: { x: 0, y: 0, zoom: 1 },
    sizes: "",
    isMoved: false,
    focus: focus.id,
  };
  savedCameras.set(name, memory);
  /** Limits a pose so that some of the graph stays in sight. */
  const bounded = ({ x, y, zoom }: Pose): Pose => {
    const { size: view, extent: graph } = latest.current;
    const within = (at: number, room: number, length: number): number => clamp(at, 60 - length * zoom, room - 60);
    return { zoom, x: within(x, view.width, graph.width), y: within(y, view.height, graph.height) };
  };
  if (size.width > 0 && memory.sizes !== sizes)
    Object.assign(memory, { pose: memory.isMoved ? bounded(memory.pose) : framed(firstZoom), sizes });

  const show = (pose: Pose): void => {
    memory.pose = bounded(pose);
    redraw();
  };
  const move = (pose: Pose): void => {
    memory.isMoved = true;
    show(pose);
  };
  const panBy = (right: number, down: number): void => {
    const { x, y, zoom } = memory.pose;
    move({ x: x + right, y: y + down, zoom });
  };
  const zoomAt = (factor: number, atX: number, atY: number): void => {
    const { x, y, zoom: before } = memory.pose;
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
    const isFlat = (): boolean => latest.current.extent.height * memory.pose.zoom < element.clientHeight;
    followGestures(element, { panBy, zoomAt, isFlat }, listening.signal);
    return () => {
      observer.disconnect();
      listening.abort();
    };
  }, [name]);

  const { x, y, zoom } = memory.pose;
  const reveal = (box: Box): void => {
    const shortfall = (start: number, length: number, view: number, edge = 0, gap = MARGIN): number =>
      start < edge ? edge + gap - start : start + length > view ? view - MARGIN - start - length : 0;
    const now = memory.pose;
    const column = box.x > 0 ? columnFor(size.width, now.zoom) : 0;
    const gap = column > 0 ? ((3 * GAP.x) / 4) * now.zoom : MARGIN;
    const edge = now.x < MARGIN ? column : 0;
    const right = shortfall(now.x + box.x * now.zoom, box.width * now.zoom, size.width, edge, gap);
    const down = shortfall(now.y + box.y * now.zoom, box.height * now.zoom, size.height);
    if (right || down) show({ ...now, x: now.x + right, y: now.y + down });
  };
  useLayoutEffect(() => {
    if (size.width === 0 || memory.focus === focus.id) return;
    memory.focus = focus.id;
    reveal(focus);
  });
  const column = columnFor(size.width, zoom);
  const isPinned = size.width > 0 && (x < (column > 0 ? MARGIN - 1 : 0) || y < EDGE);
  const pin = isPinned ? { x: Math.max(x, MARGIN), y: Math.max(y, EDGE), column } : null;
  const left = pin?.column ?? 0;
  return {
    ...memory.pose,
    pin,
    sight: { x: (left - x) / zoom, y: -y / zoom, width: (size.width - left) / zoom, height: size.height / zoom },
    zoomBy: (factor) => zoomAt(factor, size.width / 2, size.height / 2),
    fit: () => move(framed(Math.max(LEAST_ZOOM, wholeZoom))),
    reveal,
  };
}
