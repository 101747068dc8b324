import type { ComponentChildren, VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { SCROLLS, useFallbackFocus } from "../browser/focus.ts";
import { matchesAll } from "../browser/wording.ts";
import { SearchField } from "../components/search.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { useSession } from "../session/context.ts";
import { useSideBySide } from "./arrangement.tsx";
import { estimateHeight, FileDiff, isLarge, pathsOf, type Range } from "./file-diff.tsx";
import type { FileStat } from "./file-label.tsx";
import { FileList } from "./file-list.tsx";

const BATCH = 24;
/** A narrow window hides the list of files, and shows the filter only if there are more files than this. */
const FEW = 5;

/**
 * Groups the files whose patches are fetched together, and gives each file the paths of its group. A group is fetched
 * when it comes into sight, so a diff of any size opens at once.
 */
function batchesOf(files: FileStat[]): Map<FileStat, string[]> {
  const ordinary = files.filter((file) => file.insertions !== null && !isLarge(file));
  const batches = new Map<FileStat, string[]>();
  for (let at = 0; at < ordinary.length; at += BATCH) {
    const some = ordinary.slice(at, at + BATCH);
    // The API cannot be given a name that is not UTF-8, so ask for its folder instead.
    const paths = some.flatMap(pathsOf).map((path) => path.replace(/\/?[^/]*\ufffd.*$/s, ""));
    for (const file of some) batches.set(file, paths);
  }
  return batches;
}

interface FilesProps {
  view: "diff" | "changes";
  files: FileStat[];
  range: Range;
  actionFor?(file: FileStat): ComponentChildren;
}

/** A list of changed files beside their diffs. */
export function Files({ view, files: all, range, actionFor }: FilesProps): VNode {
  const { params, go } = useSession();
  const [filter, setFilter] = useState("");
  const [toggled, setToggled] = useState<ReadonlySet<string>>(new Set());
  const [chosen, setChosen] = useState(params.file);
  const split = useSideBySide();
  const files = useMemo(() => all.filter((file) => matchesAll(filter, ...pathsOf(file))), [all, filter]);
  const batches = useMemo(() => batchesOf(all), [all]);
  const isOpen = (file: FileStat): boolean => isLarge(file) === toggled.has(file.path);
  const estimate = (file: FileStat): number => 56 + (isOpen(file) ? estimateHeight(file) : 56);
  const { rows, scroller } = useRows({ items: files, keyOf: ({ path }) => path, estimate, overscan: 2 });
  useFallbackFocus(scroller, [all]);

  const chosenAt = files.findIndex(({ path }) => path === chosen);
  useEffect(() => (chosenAt > 0 ? rows.scrollToIndex(chosenAt, { align: "start" }) : undefined), []);
  const choose = (at: number): void => {
    setChosen(files[at]?.path);
    go(view, { against: params.against, file: files[at]?.path }, { replace: true });
    rows.scrollToIndex(at, { align: "start" });
  };
  // Once the user scrolls the diffs, the list marks the file at the top instead of the chosen one.
  const release = (): void => setChosen(undefined);
  const active = chosenAt >= 0 ? chosenAt : (rows.getVirtualItemForOffset((rows.scrollOffset ?? 0) + 24)?.index ?? 0);
  const toggle = ({ path }: FileStat): void =>
    setToggled(new Set(toggled.has(path) ? [...toggled].filter((other) => other !== path) : [...toggled, path]));

  return (
    <div class="files">
      <div class={`file-list ${all.length > FEW ? "" : "few"}`}>
        <SearchField label="Filter files" value={filter} onInput={setFilter} />
        {files.length > 0 ? (
          <FileList files={files} active={active} onChoose={choose} />
        ) : (
          <p class="nothing">No file matches.</p>
        )}
      </div>

      <section
        ref={scroller}
        class="scroller diffs"
        {...SCROLLS}
        aria-label="Diffs"
        onWheel={release}
        onPointerDown={release}
        onKeyDown={release}
      >
        <DrawnRows rows={rows} items={files}>
          {(file) => (
            <FileDiff
              file={file}
              range={range}
              batch={batches.get(file) ?? pathsOf(file)}
              split={split}
              isOpen={isOpen(file)}
              toggle={() => toggle(file)}
              action={actionFor?.(file)}
            />
          )}
        </DrawnRows>
      </section>
    </div>
  );
}
