import type { Output } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import { State } from "../browser/state.ts";
import { call } from "../client/call.ts";
import { refresh } from "../client/queries.ts";
import { showToast, showWarning } from "../components/toasts.tsx";
import type { Session } from "../session/context.ts";

export type Run =
  | { state: "idle" }
  | { state: "running"; step: string }
  | { state: "failed"; error: WaymarkError }
  | { state: "ended"; result: Output<"update"> };

const runs = new Map<string, State<Run>>();

/** Returns the state of the update that this page last started for a session. It runs on while other sessions show. */
export function runOf(session: string): State<Run> {
  const run = runs.get(session) ?? new State<Run>({ state: "idle" });
  runs.set(session, run);
  return run;
}

export async function startUpdate({ locator, summary }: Session, { resume }: { resume: boolean }): Promise<void> {
  const run = runOf(summary.id);
  if (run.value.state === "running") return;
  run.set({ state: "running", step: "starting" });
  const outcome = await call(
    "update",
    { ...locator, continue: resume },
    {
      onProgress: ({ step }) => run.value.state === "running" && run.set({ state: "running", step }),
      onWarning: showWarning,
    },
  ).then(
    (result): Run => ({ state: "ended", result }),
    (cause: unknown): Run => ({ state: "failed", error: explain(cause) }),
  );
  await refresh();
  run.set(outcome.state === "failed" && outcome.error.code === "cancelled" ? { state: "idle" } : outcome);
  if (outcome.state !== "ended") return;
  if (outcome.result.state === "done")
    showToast({ message: `Updated ${summary.name} from ${outcome.result.base ?? "its base"}` });
  else if (!location.pathname.endsWith(`${summary.id}/update`))
    showWarning(`The update of ${summary.name} awaits your decisions`);
}
