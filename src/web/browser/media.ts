import { State } from "./state.ts";

/** Follows whether the window is at least so many pixels wide. */
export function widerThan(pixels: number): State<boolean> {
  const query = matchMedia(`(min-width: ${pixels}px)`);
  const state = new State(query.matches);
  query.addEventListener("change", () => state.set(query.matches));
  return state;
}
