import { Search } from "lucide";
import type { Ref, VNode } from "preact";
import { Icon } from "./icon.tsx";

interface SearchProps {
  label: string;
  value: string;
  inputRef?: Ref<HTMLInputElement>;
  onInput(value: string): void;
  onEnter?(): void;
}

export function SearchField({ label, value, inputRef, onInput, onEnter }: SearchProps): VNode {
  return (
    <label class="search">
      <Icon of={Search} />
      <input
        type="search"
        ref={inputRef}
        aria-label={label}
        placeholder={label}
        value={value}
        onInput={(event) => onInput(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && onEnter?.()}
      />
    </label>
  );
}
