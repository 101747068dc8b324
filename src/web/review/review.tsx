import { BookOpenText, ExternalLink, TriangleAlert } from "lucide";
import type { VNode } from "preact";
import { useCallback, useLayoutEffect, useState } from "preact/hooks";
import type { Review as Reviewed } from "../../api/operations/ui.ts";
import { short } from "../../text/short-id.ts";
import { useKeys } from "../browser/keys.ts";
import { widerThan } from "../browser/media.ts";
import { useValue } from "../browser/state.ts";
import { useQuery } from "../client/queries.ts";
import { Segments } from "../components/button.tsx";
import { Icon } from "../components/icon.tsx";
import { PublishedBadge } from "../components/published.tsx";
import { Empty, Notice, Unanswered } from "../components/states.tsx";
import { Sentence } from "../components/text.tsx";
import { ArrangementChoice, useSideBySide } from "../diff/arrangement.tsx";
import { useSession } from "../session/context.ts";
import { Story } from "./story.tsx";
import { WholeDiff } from "./whole-diff.tsx";

type Panes = "both" | "story" | "diff";

const hasRoomForBoth = widerThan(1200);
const MOST_GAPS = 3;

/** A long link loses its middle, since its end has the pull request's number. */
function Link({ url }: { url: string }): VNode {
  const text = url.replace(/^https?:\/\//, "");
  const end = /\/[^/]{1,16}\/\d{1,9}$/.exec(text)?.[0] ?? "";
  return (
    <a href={url} title={url} aria-label={text} target="_blank" rel="noopener noreferrer">
      <Icon of={ExternalLink} />
      <span class="clip">{text.slice(0, text.length - end.length)}</span>
      {end && <span class="end">{end}</span>}
    </a>
  );
}

function Facts({ review: { links, base, published, checkpoint, title } }: { review: Reviewed }): VNode {
  const { url, base: known, byId } = useSession();
  const pushed = known.published?.checkpoint;
  return (
    <div class="facts grow">
      {links.map((link) => (
        <Link key={link} url={link} />
      ))}
      {published && <PublishedBadge outOfDate={published.outOfDate} />}
      <span title={title}>
        <span class="clip">
          {published ? (
            <>
              <code>{short(published.commit)}</code> on <code>{published.branch}</code>
            </>
          ) : (
            <>
              Checkpoint <code>{short(checkpoint ?? "")}</code>
            </>
          )}{" "}
          against {base.branch ? <code>{base.branch}</code> : "the base"}
        </span>
      </span>
      {pushed && pushed !== checkpoint && byId.has(pushed) && (
        <a href={url("review", { at: pushed })}>Review what was published instead</a>
      )}
    </div>
  );
}

function Panes({ review }: { review: Reviewed }): VNode {
  const [isWide, isSplit] = [useValue(hasRoomForBoth), useSideBySide()];
  const [chosen, setChosen] = useState<Panes>(review.files.length > 0 ? "both" : "story");
  const [sought, setSought] = useState<{ step: number; from: HTMLElement; panes: Panes }>();
  const [left, setLeft] = useState<HTMLElement>();
  const panes = chosen === "both" && !isWide ? "story" : chosen;
  const seek = useCallback(
    (step: number, from: HTMLElement): void =>
      setChosen((now) => {
        setSought({ step, from, panes: now });
        return "both";
      }),
    [],
  );
  const back = (): void => {
    setChosen(isWide ? (sought?.panes ?? chosen) : "diff");
    setLeft(sought?.from);
    setSought(undefined);
  };
  // The line can take the focus only once its pane shows again.
  useLayoutEffect(() => void (sought || left?.focus()), [sought]);
  useKeys({ Escape: sought && back });
  const pane = (name: Panes, content: VNode): VNode => (
    <div class={`pane ${name}`} inert={panes !== "both" && panes !== name}>
      {content}
    </div>
  );
  return (
    <>
      <div class="toolbar review-head">
        <Facts review={review} />
        {panes === "diff" && <ArrangementChoice />}
        <Segments
          label="Panes"
          value={panes}
          onChange={setChosen}
          choices={[
            { value: "story", text: "Story" },
            ...(isWide ? [{ value: "both" as const, text: "Both" }] : []),
            { value: "diff", text: "Whole diff" },
          ]}
        />
      </div>
      {review.published?.outOfDate && (
        <Notice tone="amber" icon={TriangleAlert}>
          <strong>This is the commit that was pushed.</strong> The session has moved to a newer base since, and has not
          been published again.
        </Notice>
      )}
      {review.gaps.slice(0, MOST_GAPS).map((gap) => (
        <Notice key={gap} tone="amber" icon={TriangleAlert}>
          <Sentence text={gap} />.
        </Notice>
      ))}
      <div class={`review ${panes}`}>
        {pane("story", <Story review={review} sought={sought} onBack={back} />)}
        {pane(
          "diff",
          <WholeDiff review={review} split={isSplit && panes === "diff"} sought={sought?.step} onSeek={seek} />,
        )}
      </div>
    </>
  );
}

/** The story of the chosen checkpoint. With none chosen, it is the position's, or without a workspace the published one's. */
export function Review(): VNode {
  const { summary, cwd, params, selected } = useSession();
  const ref = params.at === undefined && cwd === undefined ? undefined : selected;
  const query = useQuery("review", { session: summary.id, ref }, [`timeline:${summary.id}`, "sessions"], {
    keep: true,
  });
  if (!query.data) return <Unanswered query={query} what="the review" />;
  if (query.data.checkpoint !== null) return <Panes key={query.data.checkpoint} review={query.data} />;
  return (
    <Empty icon={BookOpenText} title="Nothing to review here">
      <p>This is the base. Save a checkpoint, or select one in the history, to read the story behind its changes.</p>
    </Empty>
  );
}
