import type { VNode } from "preact";
import type { Diff } from "../../api/operations/reading.ts";
import { count, plural } from "../browser/wording.ts";
import { Path } from "../components/text.tsx";

export type FileStat = Diff["files"][number];

export function Counts({ insertions, deletions }: Pick<FileStat, "insertions" | "deletions">): VNode {
  return (
    <span class="counts">
      {insertions === null && "binary"}
      {!!insertions && <span class="plus">+{count(insertions)}</span>}
      {!!deletions && <span class="minus">−{count(deletions)}</span>}
    </span>
  );
}

export function FileLabel({ file, withOrigin }: { file: FileStat; withOrigin?: boolean }): VNode {
  return (
    <>
      <span class={`file-status ${file.status}`} role="img" aria-label={file.status} title={file.status} />
      {withOrigin && file.from !== null && (
        <>
          <Path path={file.from} />
          <span class="muted">→</span>
        </>
      )}
      <Path path={file.path} />
      <Counts {...file} />
    </>
  );
}

export function Totals({ files }: { files: FileStat[] }): VNode {
  const sum = (field: "insertions" | "deletions"): number =>
    files.reduce((total, file) => total + (file[field] ?? 0), 0);
  return (
    <span class="totals">
      {files.length === 0 ? "No file changed" : plural(files.length, "file")}
      <Counts insertions={sum("insertions")} deletions={sum("deletions")} />
    </span>
  );
}
