import {
  Bot,
  Check,
  CircleDashed,
  GitBranch,
  GitMerge,
  GitPullRequestArrow,
  LoaderCircle,
  MapPin,
  PencilLine,
  Tag,
  TriangleAlert,
  UnfoldHorizontal,
} from "lucide";
import type { VNode } from "preact";
import type { LogEntry } from "../../api/operations/reading.ts";
import { short } from "../../text/short-id.ts";
import { dateAndTime } from "../browser/wording.ts";
import type { Base } from "../client/answers.ts";
import { Icon } from "../components/icon.tsx";
import { PublishedBadge } from "../components/published.tsx";
import { Avatar, Badge, When } from "../components/text.tsx";

/** A node's state in an update, or `doomed` if a drop that awaits confirmation would remove it. */
export type Mark = "pending" | "processing" | "done" | "conflict" | "doomed";

const CurrentBadge = (): VNode => (
  <Badge tone="accent" icon={MapPin}>
    Current
  </Badge>
);

function MarkBadge({ mark }: { mark: Mark | undefined }): VNode | null {
  if (mark === undefined || mark === "doomed") return null;
  const { text, ...look } = (
    {
      pending: { text: "Pending", tone: "amber", icon: CircleDashed },
      processing: { text: "Processing", tone: "accent", icon: LoaderCircle },
      done: { text: "Done", tone: "green", icon: Check },
      conflict: { text: "Conflict", tone: "rose", icon: TriangleAlert },
    } as const
  )[mark];
  return <Badge {...look}>{text}</Badge>;
}

/** A node's badges. With `brief`, only its first label is named. */
export function Badges({ entry, mark, brief }: { entry: LogEntry; mark?: Mark; brief?: boolean }): VNode {
  const { labels } = entry;
  return (
    <span class="badges">
      <MarkBadge mark={mark ?? (entry.pending ? "pending" : undefined)} />
      {entry.current && <CurrentBadge />}
      {entry.kind !== "checkpoint" && <Badge icon={PencilLine}>{entry.kind === "wip" ? "WIP" : "Auto"}</Badge>}
      {entry.published && <PublishedBadge outOfDate={entry.outOfDate} brief={brief} />}
      {entry.mergedFrom && (
        <Badge tone="violet" icon={GitMerge}>
          Merged
        </Badge>
      )}
      {entry.foldedInto && (
        <Badge tone="violet" icon={GitPullRequestArrow}>
          Folded in
        </Badge>
      )}
      {(brief ? labels.slice(0, 1) : labels).map((label) => (
        <Badge key={label} icon={Tag}>
          {brief && labels.length > 1 ? `${label} +${labels.length - 1}` : label}
        </Badge>
      ))}
    </span>
  );
}

/** A longer name takes both of the author's lines, and leaves none for the time. */
const LONGEST_ONE_LINE_NAME = 26;

function Author({ name, time }: { name: string; time: string }): VNode {
  return (
    <>
      <Avatar name={name} />
      <span class="signed">
        <span class="who" title={`${name}, ${dateAndTime(time)}`}>
          {name}
        </span>
        {name.length <= LONGEST_ONE_LINE_NAME && <When time={time} />}
      </span>
    </>
  );
}

/** Whether one person made all of `entries`, on several devices. The device then tells them apart, and the name does not. */
export function differOnlyByDevice(entries: LogEntry[]): boolean {
  const [first] = entries;
  return (
    entries.every(({ author }) => author === first?.author) && entries.some(({ device }) => device !== first?.device)
  );
}

export function EntryCard({ entry, mark, byDevice }: { entry: LogEntry; mark?: Mark; byDevice?: boolean }): VNode {
  return (
    <>
      <span class="title" title={entry.title}>
        {entry.title}
      </span>
      <span class="by">
        <Author name={byDevice ? entry.device : entry.author} time={entry.time} />
        {entry.agent && (
          <span class="agent" title={`With a ${entry.agent} conversation`}>
            <Icon of={Bot} />
          </span>
        )}
      </span>
      <Badges entry={entry} mark={mark} brief />
    </>
  );
}

export const foldTitle = (folded: LogEntry[]): string => `${folded.length} more autosaves`;

/** The card that stands for a run of autosaves. Selecting it selects the newest of them, which unfolds the run. */
export function FoldCard({ folded, mark }: { folded: LogEntry[]; mark?: Mark }): VNode {
  const [first] = folded;
  return (
    <>
      <span class="title">{foldTitle(folded)}</span>
      <span class="since" title={first?.title}>
        From “{first?.title}”
      </span>
      <span class="by">
        <Icon of={UnfoldHorizontal} />
        Unfold
      </span>
      <span class="badges">
        <MarkBadge mark={mark ?? (folded.some(({ pending }) => pending) ? "pending" : undefined)} />
      </span>
    </>
  );
}

export const baseTitle = (base: Base): string => (base.commit ? base.subject : "An empty directory");

export function BaseBadges({ base, isCurrent }: { base: Base; isCurrent: boolean }): VNode {
  return (
    <span class="badges">
      <Badge icon={GitBranch}>{base.branch ?? "Base"}</Badge>
      {isCurrent && <CurrentBadge />}
    </span>
  );
}

/** The pinned base, in a frame that has no room for its card. */
export function BaseChip({ base }: { base: Base }): VNode {
  return (
    <>
      <Icon of={GitBranch} />
      <span class="clip" title={base.branch ?? undefined}>
        {base.branch ?? "Base"}
      </span>
      {base.commit && <code>{short(base.commit)}</code>}
    </>
  );
}

export function BaseCard({ base, isCurrent }: { base: Base; isCurrent: boolean }): VNode {
  return (
    <>
      <span class="title" title={baseTitle(base)}>
        {base.commit && <code>{short(base.commit)} </code>}
        <span>{baseTitle(base)}</span>
      </span>
      <span class="by">{base.time ? <Author name={base.author} time={base.time} /> : "No commit to build on"}</span>
      <BaseBadges base={base} isCurrent={isCurrent} />
    </>
  );
}
