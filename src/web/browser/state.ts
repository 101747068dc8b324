import { useLayoutEffect, useReducer } from "preact/hooks";

/** A value that lives outside the components, and redraws those that use it. */
export class State<Value> {
  #value: Value;
  readonly #listeners = new Set<() => void>();

  constructor(value: Value) {
    this.#value = value;
  }

  get value(): Value {
    return this.#value;
  }

  get isWatched(): boolean {
    return this.#listeners.size > 0;
  }

  set(value: Value): void {
    if (value === this.#value) return;
    this.#value = value;
    for (const listener of [...this.#listeners]) listener();
  }

  watch(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useRedraw(): () => void {
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  return () => redraw();
}

export function useValue<Value>(state: State<Value>): Value {
  const redraw = useRedraw();
  const { value } = state;
  useLayoutEffect(() => state.watch(redraw), [state]);
  useLayoutEffect(() => {
    if (state.value !== value) redraw();
  });
  return value;
}

/** Makes a state that holds one of `choices` and is kept in local storage. The first choice is the default. */
export function preference<Choice extends string>(name: string, choices: [Choice, ...Choice[]]): State<Choice> {
  const state = new State(choices[0]);
  try {
    state.set(choices.find((choice) => choice === localStorage.getItem(name)) ?? choices[0]);
    state.watch(() => localStorage.setItem(name, state.value));
  } catch {
    // A host may put an exported page in a sandbox, where it has no storage.
  }
  return state;
}
