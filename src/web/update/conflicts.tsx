import { Circle, CircleCheck, CirclePause } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { ConflictFile, UpdateState } from "../../api/operations/update.ts";
import { SCROLLS, useFallbackFocus } from "../browser/focus.ts";
import { capitalise } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { Icon } from "../components/icon.tsx";
import { useTask } from "../components/task.ts";
import { Badge, Path } from "../components/text.tsx";
import { useSession } from "../session/context.ts";
import { Choices, type Decide, Reach } from "./choices.tsx";
import { Regions, Versions } from "./sides.tsx";

const STATE_ICONS = { open: Circle, skipped: CirclePause, decided: CircleCheck };

function kindOf({ kind, byLine }: ConflictFile): string {
  if (kind === "binary" && byLine) return "Both edited";
  return kind === "review" ? "Merged cleanly" : capitalise(kind.replaceAll("-", " "));
}

function standing(file: ConflictFile): string {
  const { state, decision, suggestions } = file;
  if (state !== "decided") return state === "skipped" ? "Skipped for now" : kindOf(file);
  const plain = { yours: "Your whole file", theirs: "Their whole file", merged: "Merged", edited: "Edited by hand" };
  return (
    suggestions.find(({ name }) => name === decision)?.title ??
    Object.entries(plain).find(([name]) => name === decision)?.[1] ??
    "Decided"
  );
}

export function Conflicts({ update }: { update: UpdateState }): VNode | null {
  const { locator } = useSession();
  const { files, conflicts, stoppedAt } = update;
  const [shown, setShown] = useState((conflicts[0] ?? files[0])?.path);
  const task = useTask({ overlapping: true });
  const file = files.find(({ path }) => path === shown) ?? files[0];
  const panel = useRef<HTMLDivElement>(null);
  useFallbackFocus(panel, [file], ".undecided button", ".actions button:enabled");
  const section = useRef<HTMLElement>(null);
  // The panel is as tall as its file needs, and the graph has the rest. It does not shrink as that file's regions are
  // decided, so that no button slides from under the pointer.
  useLayoutEffect(() => void section.current?.style.removeProperty("--tallest"), [file?.path]);
  useLayoutEffect(() => section.current?.style.setProperty("--tallest", `${section.current.offsetHeight}px`));
  if (!file) return null;
  const decide: Decide = (decision) =>
    task.run(async (options) => {
      const after = (await call("resolve", { ...locator, path: file.path, ...decision }, options)).files;
      const isSettled = after.find(({ path }) => path === file.path)?.state !== "open";
      const next = file.state === "open" && isSettled && after.find(({ state }) => state === "open");
      if (next) setShown((now) => (now === file.path ? next.path : now));
    });
  const isByRegion = file.regions.length > 0 && (file.decision === null || file.decision === "merged");
  return (
    <section ref={section} class="panel conflicts" aria-label="Conflicts">
      <div class="conflict-list">
        <h2 class="clip" title={stoppedAt?.title}>
          {stoppedAt?.title}
        </h2>
        <p class="muted" role="status">
          {files.length - conflicts.length} of {files.length} decided
        </p>
        <ul>
          {files.map((one) => (
            <li key={one.path}>
              <button type="button" class={one.state} aria-current={one === file} onClick={() => setShown(one.path)}>
                <Icon of={STATE_ICONS[one.state]} />
                <span class="grow">
                  <Path path={one.path} />
                  <small class="clip">{capitalise(standing(one))}</small>
                </span>
              </button>
            </li>
          ))}
        </ul>
      </div>
      <div ref={panel} class="split" aria-busy={task.busy}>
        <div class="panel-head">
          <div class="heading grow">
            <h3>
              <Path path={file.path} />
            </h3>
            <Badge tone={file.state === "decided" ? "green" : "rose"}>
              {file.state === "decided" ? "Decided" : kindOf(file)}
            </Badge>
          </div>
          <Choices file={file} decide={decide} />
          <Reach file={file} />
        </div>
        <div key={file.path} class="panel-body" {...SCROLLS}>
          {isByRegion ? (
            <Regions file={file} base={update.base} decide={decide} />
          ) : (
            <Versions file={file} base={update.base} />
          )}
        </div>
      </div>
    </section>
  );
}
