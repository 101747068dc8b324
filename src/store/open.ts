import { setMaxListeners } from "node:events";
import { WaymarkError } from "../domain/errors.ts";
import type { Clock } from "../runtime/clock.ts";
import { checking } from "./checking.ts";
import { createByClaim } from "./claims.ts";
import type { Extras } from "./contract/backend.ts";
import type { Connecting, Exclusion } from "./contract/kind.ts";
import type { Store } from "./contract/store.ts";
import type { OldVersions } from "./contract/versions.ts";
import { counting, type Traffic } from "./counting.ts";
import { describeLocation, kindOf, type StoreLocation } from "./location.ts";
import { enforcesCreate } from "./probe.ts";
import { retrying, retryingVersions } from "./retrying.ts";

export interface OpenStore extends Store, Extras {
  /** How `create` excludes racers. Unless the kind of store says, the first call probes for it. */
  exclusion(): Promise<Exclusion>;
  /** Cancels the requests under way and frees the connections. */
  close(): void;
  /** Absent where a delete always leaves nothing that can be listed. */
  oldVersions?: OldVersions;
}

export interface StoreOptions {
  clock: Clock;
  /** Lets a folder store make its own root. Otherwise a missing root (an unmounted disk) is an error. */
  mayCreate?: boolean;
  /** Where to count requests and bytes. */
  traffic?: Traffic;
  /** How long a bucket may stay silent before a request is given up. Uploads get longer. */
  stallMs?: number;
  cache?: Connecting["cache"];
  environment?: Connecting["environment"];
}

/** Opens a store. It does no I/O, so any problem shows at the first request. */
export type StoreOpener = (location: StoreLocation, options: StoreOptions) => OpenStore;

export const openStore: StoreOpener = (location, options) => {
  const { clock, mayCreate = false, traffic, cache, stallMs = 10_000, environment = () => ({}) } = options;
  const closing = new AbortController();
  const closed = closing.signal;
  // Every request under way listens to it.
  setMaxListeners(0, closed);
  const kind = kindOf(location);
  const backend = kind.connect(location, { mayCreate, stallMs, clock, cache, closed, environment });
  const store = retrying(traffic ? counting(backend, traffic) : backend, clock, closed);

  let probed: Promise<Exclusion> | undefined = kind.exclusion && Promise.resolve(kind.exclusion);
  function exclusion(): Promise<Exclusion> {
    probed ??= enforcesCreate(store).then(
      (enforced) => (enforced ? "conditional-put" : "claims"),
      (error) => {
        probed = undefined;
        throw error;
      },
    );
    return probed;
  }

  async function create(key: string, bytes: Uint8Array): Promise<boolean> {
    return (await exclusion()) === "claims"
      ? createByClaim(store, key, bytes, clock, closed)
      : store.create(key, bytes);
  }

  function close(): void {
    const message = `the connection to the store ${describeLocation(location)} was closed`;
    closing.abort(new WaymarkError("store-closed", message, "try again"));
    backend.close();
  }

  const { visibility, clearCache } = backend;
  const oldVersions = backend.oldVersions && retryingVersions(backend.oldVersions, clock, closed);
  return { ...checking({ ...store, create }), exclusion, close, oldVersions, visibility, clearCache };
};
