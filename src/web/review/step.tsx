import { ArrowLeft, Bot } from "lucide";
import type { VNode } from "preact";
import type { ChangedFile, Review, Step } from "../../api/operations/ui.ts";
import { capitalise, plural } from "../browser/wording.ts";
import { Button } from "../components/button.tsx";
import { Icon } from "../components/icon.tsx";
import { Markdown } from "../components/markdown.tsx";
import { When } from "../components/text.tsx";
import { estimateHeight } from "../diff/file-diff.tsx";
import { GivenDiff } from "../diff/given-diff.tsx";
import { useSession } from "../session/context.ts";
import type { Folds } from "./folds.ts";
import { gistOf, ICONS, nameOf } from "./wording.ts";

/** A step's files start folded once their lines come to this, so that one large turn does not bury the next. */
const MOST_OPEN_LINES = 200;
const MOST_FILES = 12;
/** A longer prompt or answer starts cut. */
const LONGEST_TEXT = 900;

/** Lists the files that start open. What git brought is not the session's work, so it starts folded. */
function openAtFirst({ kind, files }: Step): ChangedFile[] {
  let left = kind === "git" ? -1 : MOST_OPEN_LINES;
  return files.slice(0, MOST_FILES).filter(({ insertions, deletions }) => {
    const lines = (insertions ?? 0) + (deletions ?? 0);
    if (lines > left) return false;
    left -= lines;
    return true;
  });
}

export function estimateStep(step: Step): number {
  const heightOf = (text = ""): number => 22 * Math.ceil(Math.min(text.length, LONGEST_TEXT) / 70);
  const diffs = openAtFirst(step).reduce((sum, file) => sum + estimateHeight(file), 0);
  const heads = 44 * Math.min(step.files.length, MOST_FILES);
  return (step.turn ? 110 : 70) + heightOf(step.turn?.prompt) + heightOf(step.turn?.answer) + heads + diffs;
}

function Said({ text, id, folds }: { text: string; id: string; folds: Folds }): VNode {
  const isLong = text.length > LONGEST_TEXT;
  const isCut = isLong && !folds.isToggled(id);
  return (
    <div class="said">
      <Markdown text={isCut ? `${text.slice(0, LONGEST_TEXT * 0.7).trimEnd()}…` : text} />
      {isLong && (
        <Button tone="quiet" onClick={() => folds.toggle(id)}>
          {isCut ? "Show more" : "Show less"}
        </Button>
      )}
    </div>
  );
}

function Remark({ step, review }: { step: Step; review: Review }): VNode {
  const { kind, title } = step;
  const near = step.near.flatMap((at) => review.steps[at] ?? []);
  if (kind === "git")
    return (
      <p class="muted">The work moved onto “{title}”, with any conflicts settled. No prompt made these changes.</p>
    );
  if (kind === "merge") return <p class="muted">“{title}” brought in the work of another line, which is told above.</p>;
  if (kind === "hand") return <p class="muted">No prompt made these changes.</p>;
  if (near.length === 0) return <p class="muted">Nothing that this device can read tells who made these changes.</p>;
  return (
    <>
      <p class="muted">No tool call spells these changes out. They appeared around the time of:</p>
      {near.map((one) => (
        <blockquote key={one.turn?.message}>{gistOf(one)}</blockquote>
      ))}
    </>
  );
}

interface StepViewProps {
  review: Review;
  step: Step;
  index: number;
  folds: Folds;
  /** Set on the step that a line led to. */
  onBack?(): void;
}

export function StepView({ review, step, index, folds, onBack }: StepViewProps): VNode {
  const { url } = useSession();
  const { kind, turn, files } = step;
  const open = openAtFirst(step);
  const shown = folds.isToggled(`${index} files`) ? files : files.slice(0, MOST_FILES);
  return (
    <article
      class={`step by-${kind} ${onBack ? "sought" : ""}`}
      aria-label={gistOf(step)}
      aria-current={onBack && "true"}
      data-step={index}
      tabIndex={-1}
    >
      <span class="step-mark" data-number={turn?.number}>
        {!turn?.number && <Icon of={ICONS[kind]} />}
      </span>
      <div class="speaker">
        <h3>{nameOf(step)}</h3>
        {kind !== "git" && kind !== "unclear" && (
          <span class="clip" title={step.author}>
            {step.author}
          </span>
        )}
        <When time={step.time} />
        <span class="grow" />
        {onBack && (
          <Button tone="quiet" icon={ArrowLeft} label="Back to the line" onClick={onBack}>
            Back
          </Button>
        )}
      </div>
      {turn ? (
        <>
          <div class="prompt">
            <Said text={turn.prompt || "*No prompt was recorded.*"} id={`${index} prompt`} folds={folds} />
          </div>
          <div class="speaker">
            <Icon of={Bot} />
            <strong>{turn.agent === "plain" ? "Agent" : capitalise(turn.agent)}</strong>
            <a
              href={url("conversation", {
                at: turn.heldBy,
                conversation: turn.conversation,
                message: `${turn.message}`,
              })}
            >
              {turn.toolCalls > 0
                ? `${plural(turn.toolCalls, "tool call")} in the conversation`
                : "In the conversation"}
            </a>
          </div>
          {turn.answer && <Said text={turn.answer} id={`${index} answer`} folds={folds} />}
        </>
      ) : (
        <Remark step={step} review={review} />
      )}
      {shown.map((file) => (
        <GivenDiff
          key={file.path}
          file={file}
          isOpen={open.includes(file) !== folds.isToggled(`${index}/${file.path}`)}
          toggle={() => folds.toggle(`${index}/${file.path}`)}
        />
      ))}
      {shown.length < files.length && (
        <Button tone="quiet" onClick={() => folds.toggle(`${index} files`)}>
          Show {plural(files.length - shown.length, "more file")}
        </Button>
      )}
    </article>
  );
}
