import { call } from "../daemon/call.ts";
import { showFailure, showToast } from "../shell/toasts.tsx";

/** Says what was done, and offers to take it back. */
export function offerUndo(message: string, hint: string | undefined, undo: () => Promise<unknown>): void {
  const run = (): void => void undo().then(() => showToast({ message: "Undone" }), showFailure);
  showToast({ message, hint, undo: run });
}

/** For a step that changed the workspace's files. */
export function offerUndoOfMove(cwd: string, message: string, hint?: string): void {
  offerUndo(message, hint, () => call("undo", { cwd }));
}
