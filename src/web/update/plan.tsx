import { Lock, LockOpen, Play, RefreshCw, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import type { Output } from "../../api/operations.ts";
import { byAuthor, whoseWork } from "../../text/drops.ts";
import { SCROLLS } from "../browser/focus.ts";
import { plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Notice, Problem } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Badge, When } from "../components/text.tsx";
import { useSession } from "../session/context.ts";
import type { DropPreview } from "../session/drop.tsx";
import { subtree } from "../session/lineage.ts";
import { startUpdate } from "./run.ts";

/** No event tells of a lease that another device takes or frees, so the plan asks again this often. */
const ASK_EVERY_MS = 10_000;

/** The end of one line: the checkpoints, tip first, that no other line and not the position depends on. */
function linesOf(entries: LogEntry[], position: string): LogEntry[][] {
  const checkpoints = new Map(entries.filter(({ kind }) => kind === "checkpoint").map((entry) => [entry.id, entry]));
  const children = new Map<string | null, number>();
  for (const { parent } of checkpoints.values()) children.set(parent, (children.get(parent) ?? 0) + 1);
  const tips = [...checkpoints.values()].filter(({ id }) => !children.has(id) && id !== position);
  return tips.reverse().map((tip) => {
    const line = [tip];
    for (let at = checkpoints.get(tip.parent ?? ""); at; at = checkpoints.get(at.parent ?? "")) {
      if (at.id === position || children.get(at.id) !== 1) break;
      line.push(at);
    }
    return line;
  });
}

function Lease({ holder, leaseProblem }: Output<"updatePreview">): VNode {
  if (holder && !holder.here) {
    return (
      <Notice tone="amber" icon={Lock}>
        <strong>{holder.device} is updating this session.</strong> {holder.author} holds the lease, and nobody else can
        start until that update ends.
      </Notice>
    );
  }
  return (
    <Notice tone={leaseProblem ? "amber" : "accent"} icon={holder ? Lock : LockOpen}>
      {holder
        ? `You hold the lease, as ${holder.author} on ${holder.device}.`
        : leaseProblem
          ? `Who holds the lease is not known: ${leaseProblem}.`
          : "Nobody holds the lease. This device takes it when you start, and holds it until the update ends."}
    </Notice>
  );
}

/** What an update would do, shown before it starts, with the lines that can be dropped first. */
export function Plan({ isBegun, onDrop }: { isBegun: boolean; onDrop(preview: DropPreview): void }): VNode {
  const session = useSession();
  const { locator, cwd, topics, entries, byId, position, selected, isBehindBase, select } = session;
  const { data: preview, error, retry } = useQuery("updatePreview", locator, topics);
  useEffect(() => {
    const timer = setInterval(() => document.hidden || retry(), ASK_EVERY_MS);
    return () => clearInterval(timer);
  }, [locator.session, cwd]);
  const previewing = useTask();
  const lines = useMemo(() => linesOf(entries, position), [entries, position]);
  const dropFrom = (ref: string): void =>
    previewing.run(async (options) => {
      const dropping = await call("dropPreview", { ...locator, ref }, options);
      select(ref);
      onDrop(dropping);
    });
  const mayDropSelected = byId.get(selected)?.kind === "checkpoint" && !subtree(entries, selected).has(position);
  const total = preview?.authors.reduce((sum, { checkpoints }) => sum + checkpoints, 0) ?? 0;
  return (
    <section class="panel update-plan" aria-label="Before the update">
      <div class="panel-head">
        <div class="grow">
          <div class="heading">
            <h2>{isBegun ? "What is left" : "What the update will do"}</h2>
          </div>
          <p class="consequences">
            {preview && (
              <>
                {total > 0 && (
                  <strong>
                    It replays {plural(total, "checkpoint")} {whoseWork(preview.authors)} onto{" "}
                    {preview.newCommits ? `${plural(preview.newCommits, "new commit")} of ` : ""}
                    {preview.base ?? "the base"}, for{" "}
                    {preview.sharedWith ? `everyone in ${preview.sharedWith}` : "all of your devices"}.{" "}
                  </strong>
                )}
                {cwd
                  ? "Your files move there when it ends, with their unsaved changes. Undo does not take it back."
                  : "Open the session in a workspace to start it."}
              </>
            )}
          </p>
        </div>
        <div class="actions">
          {mayDropSelected && (
            <Button class="danger" icon={Trash2} onClick={() => dropFrom(selected)}>
              Drop
            </Button>
          )}
          {cwd && (
            <Button
              tone="primary"
              icon={isBegun ? RefreshCw : Play}
              disabled={!preview && !error}
              obstacle="Asking who holds the lease"
              onClick={() => void startUpdate(session, { resume: !isBehindBase })}
            >
              {isBegun ? "Finish the update" : "Start"}
            </Button>
          )}
        </div>
      </div>
      {error && <Problem error={error} />}
      {preview && <Lease {...preview} />}
      {lines.length > 0 && (
        <div class="panel-body" {...SCROLLS}>
          <p class="muted">A line that is dropped first is not replayed, so its conflicts never come up.</p>
          <ul class="doomed-list" aria-label="Other lines">
            {lines.map(
              ([tip, ...rest]) =>
                tip && (
                  <li key={tip.id}>
                    <span class="clip grow">{tip.title}</span>
                    <span class="facts">
                      {tip.foldedInto && <Badge tone="violet">Folded in</Badge>}
                      {[tip, ...rest].some(({ published }) => published) && <Badge tone="green">Published</Badge>}
                      <span>
                        {plural(rest.length + 1, "checkpoint")} {whoseWork(byAuthor([tip, ...rest]))}
                      </span>
                      <When time={tip.time} />
                    </span>
                    <Button label={`Drop line: ${tip.title}`} onClick={() => dropFrom((rest.at(-1) ?? tip).id)}>
                      Drop line
                    </Button>
                  </li>
                ),
            )}
          </ul>
        </div>
      )}
    </section>
  );
}
