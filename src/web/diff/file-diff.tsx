import { ChevronDown, ChevronRight } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import { parsePatch } from "../../text/patch.ts";
import { formatBytes } from "../../text/sizes.ts";
import { plural } from "../browser/wording.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { languageOf } from "../components/highlight.ts";
import { Problem } from "../components/states.tsx";
import { useSession } from "../session/context.ts";
import { FileLabel, type FileStat } from "./file-label.tsx";
import { Hunks } from "./hunks.tsx";

/** The two ends of a diff. Without `to`, it ends at the files as they are now. */
export interface Range {
  from: string;
  to?: string;
}

const linesChanged = ({ insertions, deletions }: FileStat): number => (insertions ?? 0) + (deletions ?? 0);
export const pathsOf = ({ from, path }: FileStat): string[] => (from === null ? [path] : [from, path]);
export const isLarge = (file: FileStat): boolean => linesChanged(file) > 1500;
export const estimateHeight = (file: FileStat): number =>
  (linesChanged(file) + (file.status === "modified" ? 7.5 : 1.5)) * 20;

const MOST_LINES = 50_000;
const MODES: Record<string, string> = {
  "100644": "a plain file",
  "100755": "executable",
  "120000": "a symlink",
  "160000": "a submodule",
};
const IMAGES = new Map(
  Object.entries({ png: "png", jpg: "jpeg", jpeg: "jpeg", gif: "gif", webp: "webp", avif: "avif", ico: "x-icon" }),
);

function BinarySide({ name, point, path }: { name: string; point: string | undefined; path: string }): VNode {
  const { locator, topics } = useSession();
  const { data, error } = useQuery("file", { ...locator, ref: point, path }, topics);
  const type = IMAGES.get(languageOf(path));
  return (
    <figure>
      {type && data?.base64 && (
        <img src={`data:image/${type};base64,${data.base64}`} alt={`${path}, ${name.toLowerCase()}`} />
      )}
      <figcaption>
        {name}:{" "}
        {data ? `${type ? "an image" : "a binary file"} of ${formatBytes(data.size)}` : (error?.message ?? "loading…")}
      </figcaption>
    </figure>
  );
}

/** `batch` holds the paths that are fetched together with this file's. */
function TextChange({
  file,
  range,
  batch,
  split,
}: {
  file: FileStat;
  range: Range;
  batch: string[];
  split: boolean;
}): VNode {
  const { locator, topics } = useSession();
  const { data, error } = useQuery("diff", { ...locator, ...range, paths: batch }, topics, { keep: true });
  const patch = useMemo(
    () => data && parsePatch(data.patch)[data.files.findIndex(({ path }) => path === file.path)],
    [data, file.path],
  );
  if (!data)
    return error ? <Problem error={error} /> : <div class="skeleton" style={{ height: `${estimateHeight(file)}px` }} />;
  if (!patch)
    return (
      <p class="remark">
        This change cannot be shown here. <code>waymark diff</code> prints it.
      </p>
    );
  const [before, after] = patch.modes ?? [];
  return (
    <>
      {before && after && (
        <p class="remark">
          It was {MODES[before] ?? before}, and is now {MODES[after] ?? after}.
        </p>
      )}
      {patch.hunks.length > 0 ? (
        <Hunks
          hunks={patch.hunks}
          language={languageOf(file.path)}
          split={split && file.status !== "added" && file.status !== "deleted"}
        />
      ) : (
        !before && (
          <p class="remark">{file.status === "renamed" ? "Renamed, with the same content." : "An empty file."}</p>
        )
      )}
    </>
  );
}

interface FileCardProps {
  file: FileStat;
  isOpen: boolean;
  toggle(): void;
  action?: ComponentChildren;
  /** Draws the changes. It is called only while they are unfolded. */
  children(): ComponentChildren;
}

/** A file's name and counts, over its changes. */
export function FileCard({ file, isOpen, toggle, action, children }: FileCardProps): VNode {
  const lines = linesChanged(file);
  const body = (): ComponentChildren => {
    if (lines > MOST_LINES) return <p class="remark">{plural(lines, "changed line")}: too many to show here.</p>;
    if (isOpen) return children();
    return (
      isLarge(file) && (
        <p class="remark">
          <Button onClick={toggle}>Show {plural(lines, "changed line")}</Button>
        </p>
      )
    );
  };
  return (
    <article class="file" aria-label={file.path}>
      <div class="file-head">
        <Button
          tone="quiet"
          icon={isOpen ? ChevronDown : ChevronRight}
          label={isOpen ? "Fold" : "Unfold"}
          onClick={toggle}
        />
        <FileLabel file={file} withOrigin />
        {action}
      </div>
      <div class="file-body">{body()}</div>
    </article>
  );
}

interface FileDiffProps extends Omit<FileCardProps, "children"> {
  range: Range;
  batch: string[];
  split: boolean;
}

export function FileDiff({ range, batch, split, ...card }: FileDiffProps): VNode {
  const { file } = card;
  const changes = (): VNode => {
    if (file.insertions !== null) return <TextChange file={file} range={range} batch={batch} split={split} />;
    return (
      <div class="binary">
        {file.status !== "added" && (
          <BinarySide
            name={file.status === "deleted" ? "Deleted" : "Before"}
            point={range.from}
            path={file.from ?? file.path}
          />
        )}
        {file.status !== "deleted" && (
          <BinarySide name={file.status === "added" ? "Added" : "After"} point={range.to} path={file.path} />
        )}
      </div>
    );
  };
  return <FileCard {...card}>{changes}</FileCard>;
}
