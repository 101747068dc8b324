import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import type { Progress } from "../../runtime/call.ts";
import { showFailure, showWarning } from "../shell/toasts.tsx";
import type { CallOptions } from "./call.ts";
import { refresh } from "./queries.ts";

export interface Task {
  busy: boolean;
  progress: Progress | null;
  error: WaymarkError | null;
  /** Does nothing while an earlier run is under way, unless the task is `overlapping`. */
  run(work: (options: CallOptions) => Promise<unknown>): void;
}

/** Something that the person asked for. A failure is a toast, or with `inline` is left for the caller to show while it can. */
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
