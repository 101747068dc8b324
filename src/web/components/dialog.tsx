import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { useFallbackFocus } from "../browser/focus.ts";
import { State, useValue } from "../browser/state.ts";
import { capitalise, count } from "../browser/wording.ts";
import { Button, type ButtonProps } from "./button.tsx";
import { Problem } from "./states.tsx";
import type { Task } from "./task.ts";

const shown = new State<VNode | null>(null);

export const openDialog = (dialog: VNode): void => shown.set(dialog);
export const closeDialog = (): void => shown.set(null);

/** Draws the open dialog. When the outlet is removed, as on leaving a page, the dialog closes. */
export function DialogOutlet(): VNode | null {
  useLayoutEffect(() => closeDialog, []);
  return useValue(shown);
}

interface DialogProps {
  title: ComponentChildren;
  task?: Task;
  /** The main button. Without one the dialog can only be closed. */
  action?: Pick<ButtonProps, "tone" | "icon" | "disabled"> & { text: string; run(): void };
  /** Content for the other end of the row of buttons. */
  aside?: ComponentChildren;
  wide?: boolean;
  children: ComponentChildren;
}

export function Dialog({ title, task, action, aside, wide, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    dialog?.querySelector<HTMLInputElement>("input[autofocus]")?.select();
    return () => dialog?.close();
  }, []);
  useFallbackFocus(element, [children], "button");
  const { progress, error } = task ?? {};
  return (
    <dialog
      ref={element}
      class={wide ? "wide" : ""}
      aria-labelledby={heading}
      onClose={(event) => event.currentTarget.isConnected && closeDialog()}
    >
      <form
        onSubmit={(event) => {
          event.preventDefault();
          if (!action?.disabled) action?.run();
        }}
      >
        <h2 id={heading}>{title}</h2>
        {children}
        {error && <Problem error={error} />}
        <footer>
          <div class="aside">
            {progress ? `${capitalise(progress.step)}${progress.done ? `: ${count(progress.done)}` : "…"}` : aside}
          </div>
          <Button onClick={closeDialog}>{action ? "Cancel" : "Close"}</Button>
          {action && (
            <Button
              submit
              tone={action.tone ?? "primary"}
              icon={action.icon}
              disabled={action.disabled}
              busy={task?.busy}
            >
              {action.text}
            </Button>
          )}
        </footer>
      </form>
    </dialog>
  );
}
