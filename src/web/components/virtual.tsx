import {
  elementScroll,
  observeElementOffset,
  observeElementRect,
  Virtualizer,
  type VirtualizerOptions,
} from "@tanstack/virtual-core";
import type { ComponentChildren, RefObject, VNode } from "preact";
import { useCallback, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useRedraw } from "../browser/state.ts";

type Rows = Virtualizer<HTMLElement, HTMLElement>;

interface RowsOptions<Item> {
  items: readonly Item[];
  keyOf(item: Item): string;
  /** In pixels. Rows are measured once they are drawn. */
  estimate(item: Item): number;
  overscan: number;
  /** The row to begin at. */
  start?: number;
}

/** Keeps track of which rows of a long list are in sight. `scroller` goes on the element that scrolls. */
export function useRows<Item>({ items, keyOf, estimate, overscan, start = 0 }: RowsOptions<Item>): {
  rows: Rows;
  scroller: RefObject<HTMLDivElement | null>;
} {
  const scroller = useRef<HTMLDivElement>(null);
  const redraw = useRedraw();
  const options: VirtualizerOptions<HTMLElement, HTMLElement> = {
    count: items.length,
    overscan,
    getItemKey: useCallback((at: number) => (items[at] === undefined ? at : keyOf(items[at])), [items]),
    estimateSize: (at) => (items[at] === undefined ? 0 : estimate(items[at])),
    initialOffset: () => items.slice(0, start).reduce((sum, item) => sum + estimate(item), 0),
    getScrollElement: () => scroller.current,
    scrollToFn: elementScroll,
    observeElementRect,
    observeElementOffset,
    onChange: redraw,
  };
  const [rows] = useState(() => new Virtualizer(options));
  rows.setOptions(options);
  useLayoutEffect(() => rows._didMount(), []);
  useLayoutEffect(() => rows._willUpdate());
  return { rows, scroller };
}

interface DrawnProps<Item> {
  rows: Rows;
  items: readonly Item[];
  children(item: Item, index: number): ComponentChildren;
}

/** The rows in sight. They are in the normal flow, so that headers within them can stick. */
export function DrawnRows<Item>({ rows, items, children }: DrawnProps<Item>): VNode {
  const drawn = rows.getVirtualItems();
  return (
    <div class="rows" style={{ height: `${rows.getTotalSize()}px`, paddingTop: `${drawn[0]?.start ?? 0}px` }}>
      {drawn.map(({ key, index }) => (
        <div key={key} data-index={index} ref={rows.measureElement}>
          {items[index] !== undefined && children(items[index], index)}
        </div>
      ))}
    </div>
  );
}
