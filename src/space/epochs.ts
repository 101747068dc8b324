import * as z from "zod";
import { type Identity, idOf, type PublicKeys, sealTo } from "../crypto/identity.ts";
import { KEY_BYTES, newSecret } from "../crypto/keys.ts";
import type { DeviceId } from "../domain/ids.ts";
import { decodeJson, encodeJson, fromBase64, toBase64 } from "../text/json.ts";
import { type Action, type Chain, memberKey, startsEpoch } from "./chain.ts";
import { Cipher, tampered } from "./cipher.ts";
import { type Sealed, signAndSeal } from "./signed.ts";

/** The names of a device and of its user, for people to read. */
export const Card = z.object({ device: z.string(), user: z.string() });
export type Card = z.infer<typeof Card>;

export function sealCard(cipher: Cipher, device: DeviceId, card: Card): string {
  return toBase64(cipher.seal(`card/${device}`, encodeJson(card)));
}

/** Opens a card. Returns null if it is from an epoch that this device was left out of. */
export function openCard(cipher: Cipher, device: DeviceId, card: string): Card | null {
  try {
    return decodeJson(Card, cipher.open(`card/${device}`, fromBase64(card)));
  } catch {
    return null;
  }
}

/** Seals the current epoch's secret to each recipient. */
function grantsOf(cipher: Cipher, recipients: { id: DeviceId; keys: PublicKeys }[]): Record<string, string> {
  const secret = cipher.secrets.at(-1) ?? new Uint8Array();
  return Object.fromEntries(recipients.map(({ id, keys }) => [id, toBase64(sealTo(keys, secret))]));
}

/** Returns a cipher with the secrets that `holder` can reach: the last one granted to it, and every earlier one. */
export function cipherFor(chain: Chain, holder: Identity): Cipher {
  const { space } = chain.cipher;
  const last = chain.entries.findLastIndex(({ grants }) => holder.id in grants);
  const granted = chain.entries[last];
  const secret = holder.unseal(fromBase64(granted?.grants[holder.id] ?? ""));
  if (!granted || secret?.length !== KEY_BYTES)
    throw tampered(memberKey(Math.max(last, 0)), "it gives this device no key");
  const secrets = Array.from({ length: granted.epoch + 1 }, () => secret);
  for (const { previous, epoch } of chain.entries.slice(0, last + 1).reverse()) {
    if (previous !== null) secrets[epoch - 1] = new Cipher(space, secrets).open(`epoch/${epoch}`, fromBase64(previous));
  }
  return new Cipher(space, secrets);
}

/**
 * Builds, signs and seals the chain's next entry. Joining and revoking start an epoch, so neither a used invite nor a
 * revoked device can read what comes later. `describe` gets the new epoch's cipher, which is used only if the action
 * starts one.
 */
export function nextEntry(
  chain: Chain,
  cipher: Cipher,
  signer: Identity,
  time: number,
  describe: (next: Cipher) => Action,
): Sealed {
  const rotated = new Cipher(cipher.space, [...cipher.secrets, newSecret()]);
  const action = describe(rotated);
  const keeping = !startsEpoch(action);
  const newcomers = "keys" in action ? [{ id: idOf(action.keys), keys: action.keys }] : [];
  return signAndSeal(chain.cipher, signer, memberKey(chain.entries.length), {
    prev: chain.entries.at(-1)?.hash ?? null,
    by: signer.id,
    time,
    action,
    grants: keeping ? grantsOf(cipher, newcomers) : grantsOf(rotated, chain.recipients(action, time)),
    previous: keeping
      ? null
      : toBase64(rotated.seal(`epoch/${rotated.epoch}`, cipher.secrets.at(-1) ?? new Uint8Array())),
  });
}
