// Create-if-absent for a store that has only PUT, GET and a consistent LIST. It is single-decree Paxos over objects:
//
//   claims/<key>/<round>-<id>         a claim: "nobody below me may win"
//   claims/<key>/<round>-<id>-value   the bytes that this claimant means to write
//
// A claimant writes its claim, lists, writes its value, and lists again. It wins if it was the highest both times.
// Where it finds an earlier value it proposes that instead of its own, because its writer may have won and be about
// to PUT. So every PUT of the key, however late, has the same bytes. Time only decides when to stop waiting.
import { randomBytes } from "node:crypto";
import { WaymarkError } from "../domain/errors.ts";
import type { Clock } from "../runtime/clock.ts";
import { CLAIMS, sameBytes } from "./contract/backend.ts";
import type { Store } from "./contract/store.ts";
import { pause } from "./retrying.ts";

/** How long another device's claim must stay the highest before its owner is presumed dead. */
export const CLAIM_LAPSES_MS = 15_000;
const FIRST_PAUSE_MS = 40;
const LONGEST_PAUSE_MS = 1_000;
const MAX_ATTEMPTS = 120;
const ROUND_DIGITS = 8;
const CLAIM_NAME = /^(\d{8}-[0-9a-f]{32})(-value)?$/;

interface Claim {
  key: string;
  /** Round, then id, both of fixed width: comparing the strings ranks the claims. */
  rank: string;
  hasValue: boolean;
}

/** Lists the claims in `folder`, the lowest rank first. */
async function listClaims(store: Store, folder: string): Promise<Claim[]> {
  return (await store.list(folder)).flatMap(({ key }) => {
    const [, rank, value] = CLAIM_NAME.exec(key.slice(folder.length)) ?? [];
    return rank ? [{ key, rank, hasValue: value !== undefined }] : [];
  });
}

/** Makes one claim above `earlier`. Returns what the object holds, or null if a rival got in the way. */
async function claim(
  store: Store,
  key: string,
  bytes: Uint8Array,
  earlier: Claim | undefined,
): Promise<Uint8Array | null> {
  const folder = `${CLAIMS}${key}/`;
  const round = earlier ? Number.parseInt(earlier.rank, 10) + 1 : 0;
  const rank = `${String(round).padStart(ROUND_DIGITS, "0")}-${randomBytes(16).toString("hex")}`;

  await store.put(folder + rank, randomBytes(16));
  let claims = await listClaims(store, folder);
  const inherited = claims.findLast(({ hasValue }) => hasValue);
  const value = inherited ? await store.get(inherited.key) : bytes;
  if (claims.at(-1)?.rank !== rank || !value) {
    await store.delete(folder + rank);
    return null;
  }

  // From here on a rival may have adopted this claim's value, so the claim stays until the object exists.
  await store.put(`${folder}${rank}-value`, value);
  claims = await listClaims(store, folder);
  // Claims are cleared once the object exists, so read it after the listing: this claim may be highest only because the
  // race is over.
  const existing = await store.get(key);
  if (!existing) {
    if (claims.at(-1)?.rank !== rank) return null;
    await store.put(key, value);
  }
  await clear(store, claims);
  return existing ?? value;
}

/** Deletes claims once the object exists. Failures are ignored, since a leftover claim cannot change the outcome. */
async function clear(store: Store, claims: Claim[]): Promise<void> {
  await Promise.allSettled(claims.map(({ key }) => store.delete(key)));
}

/** Does `Store.create` with claims, for a store that has no conditional writes. */
export async function createByClaim(
  store: Store,
  key: string,
  bytes: Uint8Array,
  clock: Clock,
  closed: AbortSignal,
): Promise<boolean> {
  let watched: { rank: string; since: number } | undefined;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const claims = await listClaims(store, `${CLAIMS}${key}/`);
    const existing = await store.get(key);
    if (existing) {
      await clear(store, claims);
      return sameBytes(existing, bytes);
    }
    const highest = claims.at(-1);
    if (highest?.rank !== watched?.rank) watched = highest && { rank: highest.rank, since: clock.elapsed() };
    if (!watched || clock.elapsed() - watched.since >= CLAIM_LAPSES_MS) {
      const outcome = await claim(store, key, bytes, highest);
      if (outcome) return sameBytes(outcome, bytes);
    }
    await pause(clock, Math.min(FIRST_PAUSE_MS * 2 ** attempt, LONGEST_PAUSE_MS), closed);
  }
  throw new WaymarkError(
    "store-failed",
    `the store has no conditional writes, and no claim on ${key} could be settled`,
    "try again; if it keeps failing, the store's listings lag behind its writes and it cannot be shared safely",
  );
}
