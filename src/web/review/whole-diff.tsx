import { Equal } from "lucide";
import type { VNode } from "preact";
import { useCallback } from "preact/hooks";
import type { Review, Step } from "../../api/operations/ui.ts";
import type { Hunk } from "../../text/patch.ts";
import { SCROLLS } from "../browser/focus.ts";
import { visible } from "../browser/wording.ts";
import { Icon } from "../components/icon.tsx";
import { Empty } from "../components/states.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { estimateHeight, isLarge } from "../diff/file-diff.tsx";
import { Totals } from "../diff/file-label.tsx";
import { GivenDiff } from "../diff/given-diff.tsx";
import type { Leads } from "../diff/hunks.tsx";
import { useFolds } from "./folds.ts";
import { gistOf, ICONS } from "./wording.ts";

type File = Review["files"][number];

const MOST_FILE_LEADS = 5;

interface WholeDiffProps {
  review: Review;
  split: boolean;
  /** The step that was last gone to. */
  sought: number | undefined;
  onSeek(step: number, from: HTMLElement): void;
}

interface LeadProps {
  step: Step;
  isSought: boolean;
  /** Whether it begins a run of one step's lines. The keyboard stops only at those. */
  isFirst: boolean;
  onClick(from: HTMLElement): void;
}

function Lead({ step, isSought, isFirst, onClick }: LeadProps): VNode {
  const gist = gistOf(step);
  return (
    <button
      type="button"
      class={`lead by-${step.kind} ${isFirst ? "first" : ""} ${isSought ? "sought" : ""}`}
      tabIndex={isFirst ? 0 : -1}
      title={gist}
      aria-label={gist}
      data-number={step.turn?.number && `#${step.turn.number}`}
      onClick={(event) => onClick(event.currentTarget)}
    >
      {isFirst && !step.turn?.number && <Icon of={ICONS[step.kind]} />}
    </button>
  );
}

function WholeFile(props: WholeDiffProps & { file: File; isOpen: boolean; toggle(): void }): VNode {
  const { review, file, split, sought, onSeek } = props;
  const lead = (at: number | null | undefined, isFirst: boolean): VNode | null => {
    const step = review.steps[at ?? -1];
    if (!step || typeof at !== "number") return null;
    return (
      <Lead key={at} step={step} isFirst={isFirst} isSought={at === sought} onClick={(from) => onSeek(at, from)} />
    );
  };
  const leadsFor = useCallback(
    (hunks: Hunk[]): Leads => {
      const leads: Leads = new Map();
      const all = hunks.flatMap(({ lines }) => lines);
      let [changed, last] = [0, ""];
      for (const line of all) {
        const at = line.kind === "context" ? undefined : file.lines[changed++];
        // Side by side, added and removed lines are in different columns, and each needs its number.
        const run = `${at} ${split && line.kind}`;
        leads.set(line, lead(at, run !== last));
        last = run;
      }
      return leads;
    },
    [file, split, onSeek, file.lines.includes(sought ?? -1) && sought],
  );
  return (
    <GivenDiff
      {...props}
      leadsFor={leadsFor}
      action={
        file.lines.length === 0 && (
          <span class="leads">{file.steps.slice(-MOST_FILE_LEADS).map((at) => lead(at, true))}</span>
        )
      }
    />
  );
}

/** The diff against the base, with a lead beside each changed line. */
export function WholeDiff(props: WholeDiffProps): VNode {
  const { files } = props.review;
  const folds = useFolds();
  const isOpen = (file: File): boolean => isLarge(file) === folds.isToggled(file.path);
  const { rows, scroller } = useRows({
    items: files,
    keyOf: ({ path }) => path,
    estimate: (file) => 56 + (isOpen(file) && file.patch ? estimateHeight(file) : 56),
    overscan: 6,
  });
  const choose = (event: Event & { currentTarget: HTMLSelectElement }): void => {
    rows.scrollToIndex(Number(event.currentTarget.value), { align: "start" });
  };
  const top = rows.getVirtualItemForOffset((rows.scrollOffset ?? 0) + 24)?.index ?? 0;
  return (
    <>
      <div class="pane-head">
        <h2>Whole diff</h2>
        <Totals files={files} />
        <span class="hint grow">{files.length > 0 && <span>Click a line for its prompt</span>}</span>
        {files.length > 1 && (
          <select aria-label="Go to a file" value={top} onChange={choose}>
            {files.map(({ path }, at) => (
              <option key={path} value={at}>
                {visible(path)}
              </option>
            ))}
          </select>
        )}
      </div>
      <section ref={scroller} class="scroller diffs" {...SCROLLS} aria-label="Whole diff">
        {files.length === 0 && (
          <Empty icon={Equal} title="No differences">
            <p>The files are the same as in the base.</p>
          </Empty>
        )}
        <DrawnRows rows={rows} items={files}>
          {(file) => <WholeFile {...props} file={file} isOpen={isOpen(file)} toggle={() => folds.toggle(file.path)} />}
        </DrawnRows>
      </section>
    </>
  );
}
