import { useState } from "preact/hooks";

export interface Folds {
  isToggled(key: string): boolean;
  toggle(key: string): void;
}

/** Keeps what the user has folded or unfolded. It lives above the rows, which are removed when they scroll out of sight. */
export function useFolds(): Folds {
  const [toggled, setToggled] = useState<ReadonlySet<string>>(new Set());
  return {
    isToggled: (key) => toggled.has(key),
    toggle: (key) => setToggled((old) => new Set(old.has(key) ? [...old].filter((one) => one !== key) : [...old, key])),
  };
}
