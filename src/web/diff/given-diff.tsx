import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Edit } from "../../api/operations/reading.ts";
import type { ChangedFile } from "../../api/operations/ui.ts";
import { type Hunk, parsePatch } from "../../text/patch.ts";
import { languageOf } from "../components/highlight.ts";
import { FileCard } from "./file-diff.tsx";
import type { FileStat } from "./file-label.tsx";
import { Hunks, type Leads } from "./hunks.tsx";

interface GivenDiffProps {
  file: ChangedFile;
  isOpen: boolean;
  toggle(): void;
  split?: boolean;
  leadsFor?(hunks: Hunk[]): Leads;
  action?: ComponentChildren;
}

function GivenHunks({ file, split = false, leadsFor }: GivenDiffProps): VNode {
  const { patch, status, insertions } = file;
  const hunks = useMemo(() => parsePatch(patch ?? "")[0]?.hunks ?? [], [patch]);
  const leads = useMemo(() => leadsFor?.(hunks), [hunks, leadsFor]);
  const isWhole = status === "added" || status === "deleted";
  if (hunks.length > 0)
    return <Hunks hunks={hunks} language={languageOf(file.path)} split={split && !isWhole} leads={leads} />;
  const remark =
    insertions === null
      ? "A binary or very large file."
      : patch === null
        ? "Too large to show here."
        : status === "renamed"
          ? "Renamed, with the same content."
          : isWhole
            ? "An empty file."
            : "Only its mode changed.";
  return <p class="remark">{remark}</p>;
}

/** A file's diff, for a caller that has its patch already. */
export function GivenDiff(props: GivenDiffProps): VNode {
  return <FileCard {...props}>{() => <GivenHunks {...props} />}</FileCard>;
}

export function statOfEdit({ path, from, action, hunks }: Edit): FileStat {
  const counted = (kind: string): number => hunks.flat().filter((line) => line.kind === kind).length;
  const status =
    from !== null ? "renamed" : action === "delete" ? "deleted" : action === "write" ? "added" : "modified";
  return { path, from, status, insertions: counted("added"), deletions: counted("removed") };
}

/** The lines of a tool's edit. Tools give no line numbers, so none are drawn. */
export function EditHunks({ edit }: { edit: Edit }): VNode {
  const hunks = useMemo(
    () =>
      edit.hunks.map(
        (lines, at): Hunk => ({
          heading: at > 0 ? "⋯" : "",
          start: 0,
          lines: lines.map((line) => ({ ...line, before: null, after: null, ending: "lf" })),
        }),
      ),
    [edit],
  );
  return <Hunks hunks={hunks} language={languageOf(edit.path)} split={false} />;
}
