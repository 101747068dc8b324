import { KEY_BYTES } from "../crypto/keys.ts";
import { HASH_BYTES, hash, toHex } from "../crypto/sodium.ts";
import { newerFormat, WaymarkError } from "../domain/errors.ts";
import { forInvite, inviteVersion, StoreLocation } from "../store/location.ts";
import { decodeJson, encodeJson, fromBase64, toBase64 } from "../text/json.ts";

const VERSION = 2;
const CHECK_DIGITS = 8;

interface InviteCode {
  secret: Uint8Array;
  /** The hash of the membership chain's first entry. */
  first: string;
  location: StoreLocation;
}

export function badInvite(cause: string): WaymarkError {
  return new WaymarkError(
    "bad-invite",
    cause,
    "run `waymark invite` on a device of the space, and copy the whole code",
  );
}

export function formatInvite({ secret, first, location }: InviteCode): string {
  const body = toBase64(Buffer.concat([secret, Buffer.from(first, "hex"), encodeJson(forInvite(location))]));
  return `wm${inviteVersion(location)}_${body}${hash(body).slice(0, CHECK_DIGITS)}`;
}

/** Parses an invite code, ignoring the line breaks and quotes that mail and chat add. */
export function parseInvite(code: string): InviteCode {
  const [, version, rest = ""] = /^wm(\d+)_(.*)$/.exec(code.replace(/[\s"'`]/g, "")) ?? [];
  if (version === undefined) throw badInvite("that is not an invite code");
  if (Number(version) > VERSION) throw newerFormat("the invite", Number(version));
  const body = rest.slice(0, -CHECK_DIGITS);
  const bytes = fromBase64(body);
  const location = decodeJson(StoreLocation, bytes.subarray(KEY_BYTES + HASH_BYTES));
  if (hash(body).slice(0, CHECK_DIGITS) !== rest.slice(-CHECK_DIGITS) || !location) {
    throw badInvite("the invite code is mistyped or incomplete");
  }
  if (Number(version) > inviteVersion(location)) throw newerFormat("the invite", Number(version));
  return {
    secret: bytes.subarray(0, KEY_BYTES),
    first: toHex(bytes.subarray(KEY_BYTES, KEY_BYTES + HASH_BYTES)),
    location,
  };
}
