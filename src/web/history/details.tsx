import { Pencil } from "lucide";
import type { VNode } from "preact";
import type { LogEntry, Details as Shown } from "../../api/operations/reading.ts";
import { short } from "../../text/short-id.ts";
import { SCROLLS } from "../browser/focus.ts";
import { MOD } from "../browser/keys.ts";
import { count } from "../browser/wording.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { CopyButton } from "../components/copy.tsx";
import { openDialog } from "../components/dialog.tsx";
import { Markdown } from "../components/markdown.tsx";
import { Unanswered } from "../components/states.tsx";
import { Avatar, When } from "../components/text.tsx";
import { Handoff } from "../conversation/overview.tsx";
import { FileLabel, Totals } from "../diff/file-label.tsx";
import { Badges, BaseBadges, baseTitle } from "../graph/cards.tsx";
import { useSession } from "../session/context.ts";
import { BASE } from "../session/lineage.ts";
import { EditDialog } from "./edit-dialog.tsx";
import { Prompts, Spent } from "./turn.tsx";

const MOST_FILES = 30;

function Files({ details: entry }: { details: Shown }): VNode {
  const { url } = useSession();
  const { files } = entry;
  return (
    <div class="touched">
      <h3>
        <Totals files={files} />
      </h3>
      <ul>
        {files.slice(0, MOST_FILES).map((file) => (
          <li key={file.path}>
            <a class="file-row" href={url("diff", { at: entry.id, file: file.path })}>
              <FileLabel file={file} />
            </a>
          </li>
        ))}
      </ul>
      {files.length > MOST_FILES && <a href={url("diff", { at: entry.id })}>{count(files.length - MOST_FILES)} more</a>}
    </div>
  );
}

function Relation({ text, id }: { text: string; id: string | null }): VNode | null {
  const { byId, url } = useSession();
  if (id === null) return null;
  const other = byId.get(id);
  return (
    <p class="muted">
      {text} {other ? <a href={url("history", { at: id })}>{other.title}</a> : "a checkpoint that was dropped"}.
    </p>
  );
}

function About({ entry, details }: { entry: LogEntry; details: Shown | undefined }): VNode {
  const { published } = useSession().base;
  const isBare =
    entry.kind === "checkpoint" &&
    details?.prompts.count === 0 &&
    !(entry.description || entry.mergedFrom || details.handoff);
  return (
    <div class="about">
      {entry.kind === "wip" && (
        <p class="muted">
          Work that you walked away from. It stays on this device, and Restore brings it back as unsaved changes.
        </p>
      )}
      {entry.description && <Markdown text={entry.description} />}
      {isBare && <p class="muted">Saved with no description and no new prompt.</p>}
      {details && <Prompts details={details} />}
      <Relation text="Merged from" id={entry.mergedFrom} />
      <Relation text="Folded into" id={entry.foldedInto} />
      {entry.published && published && (
        <p class="muted">
          Published to <code>{published.branch}</code> as <code>{short(published.commit)}</code>,{" "}
          <When time={published.time} />.
        </p>
      )}
      {details?.handoff && <Handoff note={details.handoff} level={3} />}
    </div>
  );
}

function Body({ entry }: { entry: LogEntry }): VNode {
  const { summary } = useSession();
  const shown = useQuery("show", { session: summary.id, ref: entry.id }, [`timeline:${summary.id}`], { keep: true });
  return (
    <>
      <About entry={entry} details={shown.data} />
      {shown.data ? (
        <div class="about">
          <Spent details={shown.data} />
          <Files details={shown.data} />
        </div>
      ) : (
        <Unanswered query={shown} what="the files" />
      )}
    </>
  );
}

/** The panel with the selected node's details and actions. */
export function Details({ actions }: { actions: VNode }): VNode {
  const { byId, entries, selected, base, cwd, position } = useSession();
  const entry = byId.get(selected);
  const [author, time, id] = entry ? [entry.author, entry.time, entry.id] : [base.author, base.time, base.commit];
  return (
    <section class="panel details" aria-label="Selected node">
      <div class="panel-head">
        <div class="grow">
          <div class="heading">
            <h2 title={entry?.title}>{entry?.title ?? baseTitle(base)}</h2>
            {entry?.kind === "checkpoint" && (
              <Button
                tone="quiet"
                writes
                icon={Pencil}
                label="Edit the title and description"
                onClick={() => openDialog(<EditDialog entry={entry} />)}
              />
            )}
          </div>
          <div class="facts">
            {time && (
              <span class="author">
                <Avatar name={author} />
                {entry ? `${author} on ${entry.device}` : author}
              </span>
            )}
            {time && <When time={time} />}
            {id && (
              <span>
                <code>{short(id)}</code>
                <CopyButton text={id} label="Copy the id" />
              </span>
            )}
            {entry ? (
              <Badges entry={entry} />
            ) : (
              <BaseBadges base={base} isCurrent={cwd !== undefined && position === BASE} />
            )}
          </div>
        </div>
        {actions}
      </div>
      <div class="panel-body columns" {...SCROLLS}>
        {entry ? (
          <Body entry={entry} />
        ) : (
          <div class="about">
            <p class="muted">
              {base.commit ? "The commit that this session builds on." : "This session began with no commit."}
            </p>
            {entries.length === 0 && (
              <p>
                No checkpoints yet.{" "}
                {cwd && (
                  <>
                    Edit some files, then press <kbd>{MOD}</kbd> <kbd>K</kbd> to save the first.
                  </>
                )}
              </p>
            )}
          </div>
        )}
      </div>
    </section>
  );
}
