import { Anchor, ArrowRight, CircleCheck, Lock, RefreshCw, TriangleAlert } from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { UpdateState } from "../../api/operations/update.ts";
import { useFallbackFocus } from "../browser/focus.ts";
import { useValue } from "../browser/state.ts";
import { capitalise, count, plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { openDialog } from "../components/dialog.tsx";
import { Notice, Problem, Unanswered } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Sentence } from "../components/text.tsx";
import { showToast } from "../components/toasts.tsx";
import type { Mark } from "../graph/cards.tsx";
import { Graph } from "../graph/graph.tsx";
import { useSession } from "../session/context.ts";
import { DropPanel, type DropPreview } from "../session/drop.tsx";
import { AnchorPicker } from "./anchor-picker.tsx";
import { Conflicts } from "./conflicts.tsx";
import { Plan } from "./plan.tsx";
import { type Run, runOf, startUpdate } from "./run.ts";

function Outcome({ run }: { run: Run }): VNode | null {
  if (run.state === "failed") {
    const { error } = run;
    if (error.code !== "lease-held") return <Problem error={error} />;
    return (
      <Notice tone="amber" icon={Lock}>
        <strong>{error.message}.</strong> <Sentence text={error.hint} />.
      </Notice>
    );
  }
  if (run.state !== "ended" || run.result.state !== "done") return null;
  const { head, capturesLeft } = run.result;
  const remarks = [
    head?.reason && `Git's HEAD was left where it is: ${head.reason}.`,
    capturesLeft.length > 0 && `${plural(capturesLeft.length, "WIP tip")} conflicted, and stayed on the old anchor.`,
  ].filter(Boolean);
  return remarks.length === 0 ? null : (
    <Notice tone="amber" icon={TriangleAlert}>
      <Sentence text={remarks.join(" ")} />
    </Notice>
  );
}

function Progress({ update, run }: { update: UpdateState; run: Run }): VNode {
  const session = useSession();
  const { locator, cwd, isBehindBase, go } = session;
  const [cancelling, checking] = [useTask(), useTask()];
  const { done, pending, conflicts } = update;
  const base = update.base ?? "the base";
  const state = run.state === "running" ? "running" : update.state === "done" && isBehindBase ? "behind" : update.state;
  const bar = useRef<HTMLDivElement>(null);
  const isDecided = state === "conflicts" && conflicts.length === 0;
  useEffect(() => void (isDecided && bar.current?.querySelector<HTMLElement>(".primary")?.focus()), [isDecided]);
  // Focus a button only when the update is done. While it runs, a second Enter meant for Continue would hit Cancel.
  useFallbackFocus(bar, [state], ...(state === "done" ? ["button:last-child"] : []));
  const cancel = (): void =>
    cancelling.run(async (options) => {
      await call("cancelUpdate", locator, options);
      showToast({
        message: "Cancelled the update",
        hint: "What is done stays done, and any device can finish the rest.",
      });
    });
  const heading = {
    behind: `${base} has new commits`,
    running: `Updating from ${base}`,
    conflicts: `Updating from ${base}`,
    unfinished: `The update from ${base} is unfinished`,
    done: `Up to date with ${base}`,
  }[state];
  const isCounting = state !== "behind" && state !== "done" && (pending > 0 || state !== "running");
  return (
    <div ref={bar} class="toolbar progress">
      <h2>{heading}</h2>
      {isCounting && <progress aria-label="Checkpoints done" value={done} max={Math.max(1, done + pending)} />}
      <span class="muted grow clip" role="status">
        {isCounting
          ? `${count(done)} of ${count(done + pending)} done`
          : run.state === "running" && `${capitalise(run.step)}…`}
        {state === "behind" && "Nothing changes until you start."}
      </span>
      {(state === "running" || state === "conflicts") && (
        <Button busy={cancelling.busy} onClick={cancel}>
          Cancel
        </Button>
      )}
      {state === "conflicts" && (
        <Button
          tone="primary"
          icon={ArrowRight}
          disabled={!isDecided}
          obstacle="Decide every file first"
          onClick={() => void startUpdate(session, { resume: true })}
        >
          Continue
        </Button>
      )}
      {cwd && (state === "behind" || state === "done") && (
        <Button icon={Anchor} onClick={() => openDialog(<AnchorPicker cwd={cwd} />)}>
          Choose the anchor
        </Button>
      )}
      {cwd && state === "done" && (
        <Button
          icon={RefreshCw}
          busy={checking.busy}
          onClick={() => checking.run((options) => call("checkBase", { cwd }, options))}
        >
          Check again
        </Button>
      )}
      {state === "done" && (
        <Button icon={CircleCheck} onClick={() => go("history")}>
          Back to the history
        </Button>
      )}
    </div>
  );
}

/** The update view. It shows progress as marks on the graph's nodes. */
export function Update(): VNode {
  const { summary, locator, isBehindBase, selected } = useSession();
  const [preview, setPreview] = useState<DropPreview | null>(null);
  const run = useValue(runOf(summary.id));
  const query = useQuery("updateState", locator, [
    `update:${summary.id}`,
    `updating:${summary.id}`,
    `timeline:${summary.id}`,
  ]);
  const update = query.data;
  const isAllAhead = update?.state === "done" && isBehindBase;
  const isWaiting = run.state !== "running" && (isAllAhead || update?.state === "unfinished");
  const dropping = isWaiting && preview?.dropped[0]?.id === selected ? preview : null;
  const marks = useMemo(() => {
    const found = new Map<string, Mark>(
      update?.checkpoints.map(({ id, state }) => [id, isAllAhead ? "pending" : state]),
    );
    for (const { id } of dropping?.dropped ?? []) found.set(id, "doomed");
    return found;
  }, [update, isAllAhead, dropping]);
  if (!update) return <Unanswered query={query} what="the update" />;
  const active = update.stoppedAt?.checkpoint ?? update.checkpoints.find(({ state }) => state === "processing")?.id;
  const isStopped = update.stoppedAt !== null && update.files.length > 0;
  return (
    <>
      <Progress update={update} run={run} />
      <Outcome run={run} />
      <div class={`split ${isStopped ? "stopped" : ""}`}>
        <Graph name="update" marks={marks} follow={active} />
        {isStopped && <Conflicts key={update.stoppedAt?.checkpoint} update={update} />}
        {dropping ? (
          <DropPanel preview={dropping} onClose={() => setPreview(null)} />
        ) : (
          isWaiting && <Plan isBegun={update.state === "unfinished"} onDrop={setPreview} />
        )}
      </div>
    </>
  );
}
