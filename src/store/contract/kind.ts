import type * as z from "zod";
import { WaymarkError } from "../../domain/errors.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Backend } from "./backend.ts";

/** How `create` excludes racers: `link()` in a folder, `If-None-Match: *`, write-a-claim-then-list, or a git push. */
export type Exclusion = "link" | "conditional-put" | "claims" | "push";

/** What a user can say about a store beside its URL. Each kind reads the options that apply to it. */
export interface LocationOptions {
  endpoint?: string;
  region?: string;
  profile?: string;
}

/** A store's address as a user gave it. */
export interface TypedAddress {
  url: string;
  /** In lower case. Undefined if the URL has no `scheme://`. */
  scheme: string | undefined;
  cwd: string;
  options: LocationOptions;
  env: Readonly<Record<string, string>>;
}

export interface Connecting {
  /** The store's own root may be made if it is missing. */
  mayCreate: boolean;
  /** How long a server may stay silent before a request is given up. */
  stallMs: number;
  clock: Clock;
  /** A folder on this device for copies that can be fetched again. Without one, they last as long as the connection. */
  cache: string | undefined;
  /** Fires when the store is closed. */
  closed: AbortSignal;
  /** The variables under which to reach the store. The answer can change from one request to the next. */
  environment(): Readonly<Record<string, string | undefined>>;
}

/** All that differs between kinds of store. `kinds.ts` lists them. */
export interface StoreKind<Location extends { kind: string }> {
  name: Location["kind"];
  /** Locations are stored on the device and sent in invites, so a released field never changes. */
  schema: z.ZodType<Location>;
  /** Null if the address is of another kind. A bad address of this kind throws `badUrl`. */
  parse(address: TypedAddress): Location | null;
  /** The URL that people are shown, and that `parse` reads again. */
  describe(location: Location): string;
  connect(location: Location, connecting: Connecting): Backend;
  /** How `create` excludes racers, if that is known without a probe. */
  exclusion?: Exclusion;
  /** Requests cost nothing, so an idle device may poll often. */
  isFreeToPoll: boolean;
  /** The least time between two uploads in the background, if the store's hosts limit their rate. */
  uploadGapMs?: number;
  /** What a host may keep after Waymark has deleted it, as a sentence for the user, if Waymark cannot see that. */
  mayKeep?: string;
  /** A directory on this machine whose settings and hooks run as programs when the store is used. */
  runsFrom?(location: Location): string | undefined;
  /** The address to leave in the old store after a move, if release 1 would take that of `describe` for a folder. */
  forwardingAddress?(location: Location): string;
  /** The version of an invite code that names such a store. It is 1 unless release 1 lacks the kind. */
  inviteVersion?: number;
  /** The store's directory, if it is on this machine. */
  directory?(location: Location): string;
  /** The server, if the URL does not name it. */
  server?(location: Location): string | undefined;
  /** Requests are signed with the credentials that the `AWS_*` variables choose. */
  signsRequests?: boolean;
  /** Adds to a location what `env` leads to, so that no other can lead elsewhere. Returns the same object if it is whole. */
  settle?(location: Location, env: ReturnType<Connecting["environment"]>, isNew: boolean): Promise<Location>;
  /** Removes from a location what is valid only on this device. */
  forInvite?(location: Location): Location;
  /** Completes a joining device's own location with the invite's, where the device gave no value. */
  fillFromInvite?(own: Location, invited: Location, options: LocationOptions): Location;
}

const ADDRESSES =
  "give a git repository (user@host:path, git+https://host/path), a folder's path, or s3://bucket/prefix with --endpoint URL";

export function badUrl(message: string, hint = ADDRESSES): WaymarkError {
  return new WaymarkError("bad-store-url", message, hint);
}
