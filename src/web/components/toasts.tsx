import { CircleAlert, CircleCheck, TriangleAlert, X } from "lucide";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { explain } from "../../domain/errors.ts";
import { MOD, useKeys } from "../browser/keys.ts";
import { State, useValue } from "../browser/state.ts";
import { Button } from "./button.tsx";
import { Icon } from "./icon.tsx";
import { Sentence } from "./text.tsx";

interface Toast {
  tone?: "done" | "warning" | "error";
  message: string;
  hint?: string;
  undo?(): void;
  /** A link to another site. The toast stays until it is dismissed, since the app shows the link nowhere else. */
  link?: { text: string; href: string };
}

const SHOWN_MS = 8000;
const MOST_SHOWN = 5;
const ICONS = { done: CircleCheck, warning: TriangleAlert, error: CircleAlert };

const toasts = new State<Toast[]>([]);

/**
 * Returns the key by which a new toast replaces an old one. Each distinct warning has its own key. Other toasts have
 * one for each tone, so a visible Undo is always for the latest step.
 */
const slotOf = ({ tone = "done", message }: Toast): string => (tone === "warning" ? `warning ${message}` : tone);

export function showToast(toast: Toast): void {
  const kept = toasts.value.filter((other) => slotOf(other) !== slotOf(toast) && other.tone !== "error");
  toasts.set([...kept, toast].slice(-MOST_SHOWN));
}

export const showWarning = (message: string): void => showToast({ tone: "warning", message });

export function showFailure(cause: unknown): void {
  const { message, hint } = explain(cause);
  showToast({ tone: "error", message, hint });
}

function Shown({ toast }: { toast: Toast }): VNode {
  const { tone = "done", message, hint, undo, link } = toast;
  const [isHeld, setHeld] = useState(false);
  const dismiss = (): void => toasts.set(toasts.value.filter((other) => other !== toast));
  useEffect(() => {
    if (isHeld || link || tone === "error") return;
    // A toast behind a dialog cannot be used, so it stays while a dialog is open.
    const timer = setInterval(() => document.querySelector("dialog[open]") || dismiss(), SHOWN_MS);
    return () => clearInterval(timer);
  }, [toast, isHeld]);
  const [hold, release] = [() => setHeld(true), () => setHeld(false)];
  const takeBack = (): void => {
    dismiss();
    undo?.();
  };
  useKeys({ "mod+z": undo && takeBack });
  return (
    <div class={`toast ${tone}`} onPointerEnter={hold} onPointerLeave={release} onFocusIn={hold} onFocusOut={release}>
      <Icon of={ICONS[tone]} />
      <p>
        <Sentence text={message} />
        {hint && (
          <small>
            <Sentence text={hint} />
          </small>
        )}
      </p>
      {undo && (
        <Button keys={`${MOD} Z`} onClick={takeBack}>
          Undo
        </Button>
      )}
      {link && (
        <a class="button" href={link.href} target="_blank" rel="noopener noreferrer">
          {link.text}
        </a>
      )}
      <Button tone="quiet" icon={X} label="Dismiss" onClick={dismiss} />
    </div>
  );
}

export function Toasts(): VNode {
  return (
    <section class="toasts" aria-label="Notifications" aria-live="polite">
      {useValue(toasts).map((toast) => (
        <Shown key={slotOf(toast)} toast={toast} />
      ))}
    </section>
  );
}
