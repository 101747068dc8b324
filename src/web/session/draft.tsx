import type { VNode } from "preact";
import { Field } from "../components/fields.tsx";

export interface Draft {
  title: string;
  description: string;
}

export function DraftFields({ draft, onChange }: { draft: Draft; onChange(draft: Draft): void }): VNode {
  return (
    <>
      <Field
        label="Title"
        autofocus
        maxLength={1000}
        value={draft.title}
        onInput={(title) => onChange({ ...draft, title })}
      />
      <Field
        label="Description"
        rows={4}
        placeholder="What changed, and why (optional)"
        value={draft.description}
        onInput={(description) => onChange({ ...draft, description })}
      />
    </>
  );
}

export const KeyHints = (): VNode => (
  <span class="key-hints">
    <kbd>Enter</kbd> saves <kbd>Esc</kbd> cancels
  </span>
);
