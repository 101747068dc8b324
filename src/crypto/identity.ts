import * as z from "zod";
import { DeviceId } from "../domain/ids.ts";
import { deriveKey } from "./keys.ts";
import { hash, sodium, toHex } from "./sodium.ts";

const PublicKey = z.string().regex(/^[0-9a-f]{64}$/);

/** Ed25519 to check signatures, X25519 to seal keys to. */
export const PublicKeys = z.object({ sign: PublicKey, box: PublicKey });
export type PublicKeys = z.infer<typeof PublicKeys>;

export const SIGNATURE_BYTES = 64;

/** Returns the id of a pair of public keys. It is a hash of both, so neither can be swapped under the same id. */
export function idOf(keys: PublicKeys): DeviceId {
  return DeviceId.parse(hash(`${keys.sign}${keys.box}`).slice(0, 32));
}

/**
 * Prefixes a message with `label`, which says what it is and where it belongs, so that its signature cannot be reused
 * elsewhere.
 */
function labelled(label: string, message: Uint8Array): Uint8Array {
  return Buffer.concat([Buffer.from(`waymark1\0${label}\0`), message]);
}

/** The key pairs of a device, an invite or a recovery phrase, all derived from one secret. */
export class Identity {
  readonly id: DeviceId;
  readonly keys: PublicKeys;
  readonly #sign: Uint8Array;
  readonly #box: { publicKey: Uint8Array; privateKey: Uint8Array };

  constructor(secret: Uint8Array) {
    const sign = sodium.crypto_sign_seed_keypair(deriveKey(secret, "sign"));
    this.#sign = sign.privateKey;
    this.#box = sodium.crypto_box_seed_keypair(deriveKey(secret, "box"));
    this.keys = { sign: toHex(sign.publicKey), box: toHex(this.#box.publicKey) };
    this.id = idOf(this.keys);
  }

  sign(label: string, message: Uint8Array): Uint8Array {
    return sodium.crypto_sign_detached(labelled(label, message), this.#sign);
  }

  /** Opens what `sealTo` sealed to this identity; null if it was not. */
  unseal(sealed: Uint8Array): Uint8Array | null {
    try {
      return sodium.crypto_box_seal_open(sealed, this.#box.publicKey, this.#box.privateKey);
    } catch {
      return null;
    }
  }
}

export function isSignedBy(keys: PublicKeys, label: string, message: Uint8Array, signature: Uint8Array): boolean {
  return (
    signature.length === SIGNATURE_BYTES &&
    sodium.crypto_sign_verify_detached(signature, labelled(label, message), Buffer.from(keys.sign, "hex"))
  );
}

export function sealTo(keys: PublicKeys, secret: Uint8Array): Uint8Array {
  return sodium.crypto_box_seal(secret, Buffer.from(keys.box, "hex"));
}
