import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import type { Progress } from "../../runtime/call.ts";
import type { CallOptions } from "../client/call.ts";
import { refresh } from "../client/queries.ts";
import { showFailure, showWarning } from "./toasts.tsx";

export interface Task {
  busy: boolean;
  progress: Progress | null;
  error: WaymarkError | null;
  /** Does nothing while an earlier run is under way, unless the task is `overlapping`. */
  run(work: (options: CallOptions) => Promise<unknown>): void;
}

/**
 * Runs an action that the user asked for, and tracks its progress. A failure becomes a toast. With `inline` the caller
 * shows `error` instead, unless its component has been removed by then.
 */
export function useTask({ inline = false, overlapping = false } = {}): Task {
  const [state, setState] = useState<Omit<Task, "run">>({ busy: false, progress: null, error: null });
  const isRunning = useRef(false);
  const isShown = useRef(true);
  useLayoutEffect(
    () => () => {
      isShown.current = false;
    },
    [],
  );
  const run: Task["run"] = async (work) => {
    if (isRunning.current && !overlapping) return;
    isRunning.current = true;
    setState({ busy: true, progress: null, error: null });
    let error: WaymarkError | null = null;
    try {
      await work({
        onProgress: (progress) => setState({ busy: true, progress, error: null }),
        onWarning: showWarning,
      });
    } catch (cause) {
      error = explain(cause);
      if (!inline || !isShown.current) showFailure(error);
    }
    await refresh();
    isRunning.current = false;
    setState({ busy: false, progress: null, error });
  };
  return { ...state, run };
}
