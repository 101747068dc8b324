import type { VNode } from "preact";
import { useEffect, useId } from "preact/hooks";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { FileLabel, type FileStat } from "./file-label.tsx";

export function FileList({
  files,
  active,
  onChoose,
}: {
  files: FileStat[];
  active: number;
  onChoose(index: number): void;
}): VNode {
  const { rows, scroller } = useRows({ items: files, keyOf: ({ path }) => path, estimate: () => 28, overscan: 10 });
  const prefix = useId();
  useEffect(() => rows.scrollToIndex(active), [active]);
  const onKeyDown = (event: KeyboardEvent): void => {
    const to = { ArrowDown: active + 1, ArrowUp: active - 1, Home: 0, End: files.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    if (files[to]) onChoose(to);
  };
  const isDrawn = rows.getVirtualIndexes().includes(active);
  return (
    <div
      ref={scroller}
      class="scroller"
      role="listbox"
      tabIndex={0}
      aria-label="Files"
      aria-activedescendant={isDrawn ? prefix + active : undefined}
      onKeyDown={onKeyDown}
    >
      <DrawnRows rows={rows} items={files}>
        {(file, at) => (
          // biome-ignore lint/a11y: the list has the focus and the keys, and names its active option
          <div
            id={prefix + at}
            class="file-row"
            role="option"
            aria-selected={at === active}
            onClick={() => onChoose(at)}
          >
            <FileLabel file={file} />
          </div>
        )}
      </DrawnRows>
    </div>
  );
}
