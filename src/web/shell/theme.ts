import { preference } from "../browser/state.ts";

export const theme = preference("theme", ["system", "light", "dark"]);

export function applyTheme(): void {
  const apply = (): void => document.documentElement.setAttribute("data-theme", theme.value);
  theme.watch(apply);
  apply();
}
