import { ENVELOPE_VERSION, headerOf, seal, unseal } from "../crypto/envelope.ts";
import { addressOf, deriveKey } from "../crypto/keys.ts";
import { newerFormat, WaymarkError } from "../domain/errors.ts";
import type { BlobAddress, SpaceId } from "../domain/ids.ts";

/** The error for an object that fails verification. `name` is its key in the store. */
export function tampered(name: string, how = "it was altered, or does not belong there"): WaymarkError {
  return new WaymarkError(
    "store-tampered",
    `the store's object ${name} was refused: ${how}`,
    "nothing on this device was changed; run `waymark verify --repair` on a device that has the data, and find out who can write to it",
  );
}

/** The error for an object that should be in the store and is not. */
export function withheld(name: string): WaymarkError {
  return new WaymarkError(
    "store-incomplete",
    `the store's object ${name} is missing`,
    "run `waymark verify --repair` on a device that has the data, and check that no lifecycle rule deletes objects there",
  );
}

/** The error for a store that is older than what this device has already read from it. */
export function rolledBack(name: string): WaymarkError {
  return new WaymarkError(
    "store-rolled-back",
    `the store has gone back in time: ${name} is older than what this device has already seen`,
    "nothing on this device was changed; check that this is the right store, then run `waymark verify --repair` to bring it up to date",
  );
}

/** Seals and opens a space's objects. `secrets` has one secret for each key epoch, oldest first. */
export class Cipher {
  readonly space: SpaceId;
  readonly secrets: readonly Uint8Array[];
  readonly #sealingKeys = new Map<number, Uint8Array>();

  constructor(space: SpaceId, secrets: readonly Uint8Array[]) {
    this.space = space;
    this.secrets = secrets;
  }

  get epoch(): number {
    return this.secrets.length - 1;
  }

  seal(name: string, plain: Uint8Array): Uint8Array {
    return seal(this.#sealingKey(name, this.epoch), this.epoch, { space: this.space, name }, plain);
  }

  open(name: string, envelope: Uint8Array): Uint8Array {
    const header = headerOf(envelope);
    if (!header) throw tampered(name, "it is cut short");
    const plain = unseal(this.#sealingKey(name, header.epoch), { space: this.space, name }, envelope);
    if (!plain) throw tampered(name);
    if (header.version > ENVELOPE_VERSION) throw newerFormat(`the store's object ${name}`, header.version);
    return plain;
  }

  addressOf(plain: Uint8Array): BlobAddress {
    return addressOf(this.#secret("a blob", this.epoch), plain);
  }

  /**
   * Opens a blob and checks it against its address. Any member can seal anything under any name, so only the address
   * proves that this is the right blob.
   */
  openBlob(address: BlobAddress, envelope: Uint8Array): Uint8Array {
    const name = blobKey(address);
    const plain = this.open(name, envelope);
    if (addressOf(this.#secret(name, headerOf(envelope)?.epoch ?? 0), plain) !== address) throw tampered(name);
    return plain;
  }

  #sealingKey(name: string, epoch: number): Uint8Array {
    const key = this.#sealingKeys.get(epoch) ?? deriveKey(this.#secret(name, epoch), "seal");
    this.#sealingKeys.set(epoch, key);
    return key;
  }

  #secret(name: string, epoch: number): Uint8Array {
    const secret = this.secrets[epoch];
    if (!secret) throw tampered(name, "it is sealed with a key that this device does not have");
    return secret;
  }
}

export function blobKey(address: BlobAddress): string {
  return `blobs/${address}`;
}
