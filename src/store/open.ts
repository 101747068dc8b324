import type { Clock } from "../clock.ts";
import type { StoreLocation } from "./location.ts";
import type { Store } from "./store.ts";

/** How `create` excludes racers: `link()` in a folder, `If-None-Match: *`, or write-a-claim-then-list. */
export type Exclusion = "link" | "conditional-put" | "claims";

export interface OpenStore extends Store {
  /** Probes the store the first time that it is asked. */
  exclusion(): Promise<Exclusion>;
  /** Cancels the requests under way and frees the connections. */
  close(): void;
}

export interface StoreOptions {
  clock: Clock;
  /** Lets a folder store make its own root. Otherwise a missing root (an unmounted disk) is an error. */
  mayCreate?: boolean;
}

/** Opening does no I/O: the first request finds out what is wrong. */
export type StoreOpener = (location: StoreLocation, options: StoreOptions) => OpenStore;
