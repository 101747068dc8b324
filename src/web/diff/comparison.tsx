import { ArrowLeft, Equal } from "lucide";
import type { VNode } from "preact";
import { useKeys } from "../browser/keys.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Empty, Unanswered } from "../components/states.tsx";
import { useSession } from "../session/context.ts";
import { BASE } from "../session/lineage.ts";
import { ArrangementChoice } from "./arrangement.tsx";
import { Totals } from "./file-label.tsx";
import { Files } from "./files.tsx";

/** The diff of the selected node against its parent, the base, or another tip. */
export function Comparison(): VNode {
  const { locator, summary, entries, byId, selected, params, go, only } = useSession();
  const entry = byId.get(selected);
  const against = params.against === BASE || byId.has(params.against ?? "") ? params.against : undefined;
  const range = { from: against ?? entry?.parent ?? BASE, to: selected };
  const diff = useQuery("diff", { ...locator, ...range, stat: true }, [`timeline:${summary.id}`]);
  const close = (): void => go("history");
  useKeys({ Escape: close });
  const parents = new Set(entries.flatMap(({ parent, kind }) => (kind === "checkpoint" ? [parent] : [])));
  const tips = entries.filter(({ id }) => !only && id !== selected && (!parents.has(id) || id === against));
  const files = diff.data?.files;
  return (
    <>
      <div class="toolbar">
        <Button tone="quiet" icon={ArrowLeft} label="Close the diff" onClick={close} />
        <h2>{entry?.title ?? "The base"}</h2>
        <label class="against">
          against
          <select
            value={against ?? ""}
            onChange={(event) => go("diff", { against: event.currentTarget.value || undefined }, { replace: true })}
          >
            <option value="">its parent</option>
            {(only?.hasDiff(BASE, selected) ?? true) && <option value={BASE}>the base</option>}
            {tips.length > 0 && (
              <optgroup label="Another tip">
                {tips.map(({ id, title }) => (
                  <option key={id} value={id}>
                    {title}
                  </option>
                ))}
              </optgroup>
            )}
          </select>
        </label>
        <span class="grow" />
        {files && <Totals files={files} />}
        <ArrangementChoice />
      </div>
      {!files ? (
        <Unanswered query={diff} what="the diff" />
      ) : files.length === 0 ? (
        <Empty icon={Equal} title="No differences">
          <p>The files are the same at both points.</p>
        </Empty>
      ) : (
        <Files key={range.from + range.to} view="diff" files={files} range={range} />
      )}
    </>
  );
}
