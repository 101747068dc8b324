import { call } from "../client/call.ts";
import { showFailure, showToast } from "../components/toasts.tsx";

/** Shows a toast that says what was done, with an Undo button. */
export function offerUndo(message: string, hint: string | undefined, undo: () => Promise<unknown>): void {
  const run = (): void => void undo().then(() => showToast({ message: "Undone" }), showFailure);
  showToast({ message, hint, undo: run });
}

/** Offers to undo a step that changed the workspace's files. */
export function offerUndoOfCheckout(cwd: string, message: string, hint?: string): void {
  offerUndo(message, hint, () => call("undo", { cwd }));
}
