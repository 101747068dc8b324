import * as z from "zod";
import { badUrl, type LocationOptions, type StoreKind, type TypedAddress } from "./contract/kind.ts";
import { STORE_KINDS } from "./kinds.ts";

/** How to reach a store. It never holds credentials. */
export const StoreLocation = z.union(STORE_KINDS.map(({ schema }) => schema));
export type StoreLocation = z.infer<typeof StoreLocation>;

export function kindOf(location: StoreLocation): StoreKind<StoreLocation> {
  const kind = STORE_KINDS.find(({ name }) => name === location.kind);
  if (!kind) throw new Error(`no kind of store is called ${location.kind}`);
  return kind;
}

/** Reads a store URL as the user typed it in the directory `cwd`, with the environment `env`. */
export function parseLocation(
  url: string,
  cwd: string,
  options: LocationOptions = {},
  env: TypedAddress["env"] = {},
): StoreLocation {
  if (url.trim() === "") throw badUrl("the store URL is empty");
  const scheme = /^([a-z][a-z0-9+.-]*):\/\//i.exec(url)?.[1]?.toLowerCase();
  for (const kind of STORE_KINDS) {
    const location = kind.parse({ url, scheme, cwd, options, env });
    if (location) return location;
  }
  throw badUrl(`${scheme}:// is not a kind of store`);
}

export const describeLocation = (location: StoreLocation): string => kindOf(location).describe(location);

/** The store's directory, or null if it is not on this machine. */
export const directoryOf = (location: StoreLocation): string | null => kindOf(location).directory?.(location) ?? null;

export const isFreeToPoll = (location: StoreLocation): boolean => kindOf(location).isFreeToPoll;

export const signsRequests = (location: StoreLocation): boolean => kindOf(location).signsRequests ?? false;

/** Completes a location with the settings that `env` leads to. `isNew` is false for the address of an existing space. */
export async function settleLocation(
  location: StoreLocation,
  env: TypedAddress["env"],
  { isNew = true } = {},
): Promise<StoreLocation> {
  return (await kindOf(location).settle?.(location, env, isNew)) ?? location;
}
export const uploadGapMs = (location: StoreLocation): number => kindOf(location).uploadGapMs ?? 0;

export const inviteVersion = (location: StoreLocation): number => kindOf(location).inviteVersion ?? 1;

/** The address to leave in a space's old store, for the devices that still use that. */
export const forwardingAddress = (location: StoreLocation): string =>
  kindOf(location).forwardingAddress?.(location) ?? describeLocation(location);

export const whatHostMayKeep = (location: StoreLocation): string | undefined => kindOf(location).mayKeep;

/** Whether two locations name the same objects, with whatever credentials. */
export function isSameStore(a: StoreLocation, b: StoreLocation): boolean {
  return describeLocation(a) === describeLocation(b) && kindOf(a).server?.(a) === kindOf(b).server?.(b);
}

/** The location as an invite passes it on. */
export const forInvite = (location: StoreLocation): StoreLocation => kindOf(location).forInvite?.(location) ?? location;

/** Completes the location that a joining device gave with the one in its invite. */
export function fillFromInvite(own: StoreLocation, invited: StoreLocation, options: LocationOptions): StoreLocation {
  return (own.kind === invited.kind && kindOf(own).fillFromInvite?.(own, invited, options)) || own;
}
