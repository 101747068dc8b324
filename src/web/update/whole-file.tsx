import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ConflictFile } from "../../api/operations/update.ts";
import { SCROLLS } from "../browser/focus.ts";
import { visible } from "../browser/wording.ts";
import { useQuery } from "../client/queries.ts";
import { Code } from "../components/code.tsx";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Options } from "../components/fields.tsx";
import { Loading, Problem } from "../components/states.tsx";
import { useSession } from "../session/context.ts";

export type Side = "yours" | "theirs";

/** Fetches what taking each side's whole file would discard. */
export function useDiscards({ path }: ConflictFile): {
  discards?: ConflictFile["discards"];
  problem: VNode | undefined;
} {
  const { summary } = useSession();
  // With no `cwd`, the path is from the top of the workspace.
  const { data, error } = useQuery("updateState", { session: summary.id, path }, [`updating:${summary.id}`]);
  return { discards: data?.files[0]?.discards, problem: error && <Problem error={error} /> };
}

/** Asks which side's whole file to take, and shows the other side's changes that go with that. */
export function WholeFileDialog({ file, take }: { file: ConflictFile; take(side: Side): void }): VNode {
  const { discards, problem } = useDiscards(file);
  const [side, setSide] = useState<Side>(file.decision === "theirs" ? "theirs" : "yours");
  const run = (): void => {
    closeDialog();
    take(side);
  };
  const changes = discards?.[side].changes ?? [];
  const prefixed = (sign: string, text: string): string => text.replace(/[^\n]*\n/g, `${sign} $&`);
  return (
    <Dialog
      wide
      title={`Take one whole version of ${visible(file.path)}?`}
      action={{
        text: `Discard ${side === "yours" ? "their" : "your"} changes`,
        tone: "rose",
        run,
        disabled: !discards,
      }}
    >
      <p>The file becomes exactly that side's. Publishing then ships it without the other side's changes.</p>
      {discards ? (
        <Options
          label="The version to take"
          value={side}
          onChange={setSide}
          options={[
            { value: "yours", text: "Your whole file", note: `Discards ${discards.yours.summary}.` },
            { value: "theirs", text: "Their whole file", note: `Discards ${discards.theirs.summary}.` },
          ]}
        />
      ) : (
        (problem ?? <Loading what="what each discards" />)
      )}
      {changes.length > 0 && (
        <ul class="preview-list discarded" aria-label="Changes that would be discarded" {...SCROLLS}>
          {changes.map(({ line, removed, added }) => (
            <li key={line}>
              <strong>
                {side === "yours" ? "Their" : "Your"} change at line {line}
              </strong>
              {removed && (
                <div class="removed">
                  <Code text={prefixed("−", removed)} />
                </div>
              )}
              {added && (
                <div class="added">
                  <Code text={prefixed("+", added)} />
                </div>
              )}
            </li>
          ))}
        </ul>
      )}
    </Dialog>
  );
}
