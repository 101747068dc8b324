import { TextSearch } from "lucide";
import type { VNode } from "preact";
import { Icon } from "../components/icon.tsx";

export interface Asked {
  q?: string;
  project?: string;
}

export function searchUrl(asked: Asked): string {
  const query = new URLSearchParams(Object.entries(asked).filter(([, value]) => value)).toString();
  return `/search${query && `?${query}`}`;
}

/** Takes what was typed in the sidebar on to the search of everything. */
export function SearchLink({ typed, isShown }: { typed: string; isShown: boolean }): VNode {
  return (
    <a class="foot-link search-link" href={searchUrl({ q: typed.trim() })} aria-current={isShown ? "page" : undefined}>
      <Icon of={TextSearch} />
      <span class="grow">{typed.trim() ? `Search everything for “${typed.trim()}”` : "Search everything"}</span>
    </a>
  );
}
