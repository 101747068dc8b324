import { ChevronRight, GitBranch, MessagesSquare } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Review, Step } from "../../api/operations/ui.ts";
import { SCROLLS } from "../browser/focus.ts";
import { plural } from "../browser/wording.ts";
import { Icon } from "../components/icon.tsx";
import { DrawnRows, useRows } from "../components/virtual.tsx";
import { Handoff } from "../conversation/overview.tsx";
import { useSession } from "../session/context.ts";
import { useFolds } from "./folds.ts";
import { estimateStep, StepView } from "./step.tsx";

type Row = { key: string } & (
  | { kind: "note"; note: NonNullable<Review["handoff"]> }
  | { kind: "conversation"; text: string }
  | { kind: "attempt"; attempt: Review["attempts"][number]; steps: Step[] }
  | { kind: "step"; step: Step; index: number }
);

/** A story of at most this many rows is drawn whole, so that the browser's own search finds all of it. */
const FEW = 40;

function rowsOf({ handoff, steps, attempts }: Review, isUnfolded: (key: string) => boolean): Row[] {
  const rows: Row[] = handoff ? [{ kind: "note", key: "note", note: handoff }] : [];
  const all = [...new Set(steps.flatMap(({ turn, attempt }) => (turn && attempt === null ? [turn.conversation] : [])))];
  const begun = new Set<string>();
  let current: string | undefined;
  for (const [index, step] of steps.entries()) {
    const [attempt, key, id] = [attempts[step.attempt ?? -1], `attempt ${step.attempt}`, step.turn?.conversation];
    if (attempt && steps[index - 1]?.attempt !== step.attempt)
      rows.push({ kind: "attempt", key, attempt, steps: steps.filter((one) => one.attempt === step.attempt) });
    if (attempt && !isUnfolded(key)) continue;
    if (!attempt && id && id !== current && all.length > 1) {
      const text = `${begun.has(id) ? "Back in conversation" : "Conversation"} ${all.indexOf(id) + 1} of ${all.length}`;
      rows.push({ kind: "conversation", key: `conversation ${index}`, text });
      begun.add(id);
      current = id;
    }
    rows.push({ kind: "step", key: `step ${index}`, step, index });
  }
  return rows;
}

function AttemptFold({
  row,
  isOpen,
  toggle,
}: {
  row: Row & { kind: "attempt" };
  isOpen: boolean;
  toggle(): void;
}): VNode {
  const turns = row.steps.filter(({ turn }) => turn).length;
  const pushed = useSession().base.published?.checkpoint;
  const name = row.attempt.later
    ? "Later work, not in this diff"
    : row.steps.some(({ checkpoint }) => checkpoint === pushed)
      ? "Published work, not in this diff"
      : "Abandoned attempt";
  return (
    <div class="fold attempt">
      <button type="button" aria-expanded={isOpen} onClick={toggle}>
        <Icon of={GitBranch} />
        <strong>{name}</strong>
        <span class="clip grow">{row.attempt.title}</span>
        {turns > 0 && <span>{plural(turns, "prompt")}</span>}
        <Icon of={ChevronRight} class="chevron" />
      </button>
    </div>
  );
}

interface StoryProps {
  review: Review;
  /** The step that a line led to. It is a new object for each click, so that a second click scrolls there again. */
  sought: { step: number } | undefined;
  onBack(): void;
}

/** The hand-off note, and then the steps in order. */
export function Story({ review, sought, onBack }: StoryProps): VNode {
  const [folds, attempts] = [useFolds(), useFolds()];
  const unfolded = review.attempts.map((_, at) => attempts.isToggled(`attempt ${at}`)).join();
  const items = useMemo(() => rowsOf(review, attempts.isToggled), [review, unfolded]);
  const { rows, scroller } = useRows({
    items,
    keyOf: ({ key }) => key,
    estimate: (row) => (row.kind === "step" ? estimateStep(row.step) : row.kind === "note" ? 180 : 48),
    overscan: items.length <= FEW ? FEW : 4,
  });
  /** The step that gets the focus once it has been drawn. */
  const goal = useRef<number | undefined>(undefined);
  useLayoutEffect(() => {
    goal.current = sought?.step;
    const at = items.findIndex((row) => row.kind === "step" && row.index === sought?.step);
    if (at >= 0) rows.scrollToIndex(at, { align: "start" });
  }, [sought]);
  useLayoutEffect(() => {
    const drawn = scroller.current?.querySelector<HTMLElement>(`[data-step="${goal.current}"]`);
    drawn?.focus({ preventScroll: true });
    if (drawn) goal.current = undefined;
  });
  const draw = (row: Row): VNode => {
    if (row.kind === "note")
      return (
        <div class="review-note">
          <Handoff note={row.note} />
        </div>
      );
    if (row.kind === "conversation")
      return (
        <p class="divider">
          <Icon of={MessagesSquare} />
          {row.text}
        </p>
      );
    if (row.kind === "attempt")
      return <AttemptFold row={row} isOpen={attempts.isToggled(row.key)} toggle={() => attempts.toggle(row.key)} />;
    return (
      <div class={row.step.attempt === null ? "" : "attempted"}>
        <StepView {...row} review={review} folds={folds} onBack={row.index === sought?.step ? onBack : undefined} />
      </div>
    );
  };
  const told = review.steps.flatMap(({ turn }) => (turn?.number && !turn.continued ? [turn] : []));
  const conversations = new Set(told.map(({ conversation }) => conversation)).size;
  return (
    <>
      <div class="pane-head">
        <h2>Story</h2>
        <span class="totals">
          {told.length === 0 ? "No prompts" : plural(told.length, "prompt")}
          {conversations > 1 && ` in ${plural(conversations, "conversation")}`}
        </span>
      </div>
      <section ref={scroller} class="scroller story" {...SCROLLS} aria-label="Story">
        <DrawnRows rows={rows} items={items}>
          {draw}
        </DrawnRows>
      </section>
    </>
  );
}
