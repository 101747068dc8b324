// Opens the page's data. The envelopes are those of src/crypto, read here in plain JavaScript: a browser offers
// `crypto.subtle` only over https, and has no XChaCha20 there.
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { blake2b } from "@noble/hashes/blake2.js";
import { mnemonicToEntropy } from "@scure/bip39";
import { wordlist } from "@scure/bip39/wordlists/english.js";
import type { PageData } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { CHECK_NAME, DATA_NAME, NO_SPACE, PAYLOAD_ID } from "../../domain/page-format.ts";

const WORDS = 24;
const [HEADER_BYTES, NONCE_BYTES] = [5, 24];
const PADDING_START = 0x80;

export interface Payload {
  check: Uint8Array;
  data: Uint8Array;
}

const damaged = (cause: string): WaymarkError =>
  new WaymarkError("bad-export", cause, "ask whoever sent it for a new copy of the whole file");
const altered = (): WaymarkError => damaged("this page's data was altered or damaged");
const wrong = (cause: string): WaymarkError =>
  new WaymarkError("bad-phrase", cause, "check it against the words that came with this page");

function fromBase64(text: string): Uint8Array {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

/** Reads the two envelopes from the document. It throws for damage that shows without the phrase. */
export function readPayload(): Payload {
  const element = document.getElementById(PAYLOAD_ID);
  const text = element?.textContent ?? "";
  if (!element || text.length < Number(element.dataset.length)) throw damaged("this page was cut short");
  try {
    const [check, data, ...more] = text.split(" ").map(fromBase64);
    if (check && data && more.length === 0) return { check, data };
  } catch {
    // The text is not base64.
  }
  throw altered();
}

/** Derives the key as libsodium's `crypto_kdf_derive_from_key` does, for the purpose `seal`. */
function keyOf(phrase: string): Uint8Array {
  const words: string[] = phrase.toLowerCase().match(/\p{L}+/gu) ?? [];
  if (words.length !== WORDS) throw wrong(`wrong phrase: it should have ${WORDS} words, and has ${words.length}`);
  const unknown = words.findIndex((word) => !wordlist.includes(word));
  if (unknown >= 0) throw wrong(`wrong phrase: word ${unknown + 1} is misspelt`);
  const [salt, personalization] = [new Uint8Array(16), new Uint8Array(16)];
  salt[0] = 1;
  personalization.set(new TextEncoder().encode("waymark1"));
  try {
    const key = mnemonicToEntropy(words.join(" "), wordlist);
    return blake2b(new Uint8Array(), { key, salt, personalization, dkLen: 32 });
  } catch {
    throw wrong("wrong phrase: a word is not the right one, or is out of order");
  }
}

function unseal(key: Uint8Array, name: string, envelope: Uint8Array): Uint8Array<ArrayBuffer> | null {
  const binding = new TextEncoder().encode(`waymark\0${NO_SPACE}\0${name}\0`);
  const associated = Uint8Array.of(...binding, ...envelope.subarray(0, HEADER_BYTES));
  const nonce = envelope.subarray(HEADER_BYTES, HEADER_BYTES + NONCE_BYTES);
  try {
    const padded = xchacha20poly1305(key, nonce, associated).decrypt(envelope.subarray(HEADER_BYTES + NONCE_BYTES));
    return padded.slice(0, padded.lastIndexOf(PADDING_START));
  } catch {
    return null;
  }
}

/** Decrypts the payload. If the phrase opens one envelope and not the other, it is right and the page is damaged. */
export async function openPayload({ check, data }: Payload, phrase: string): Promise<PageData> {
  const key = keyOf(phrase);
  const [checked, packed] = [unseal(key, CHECK_NAME, check), unseal(key, DATA_NAME, data)];
  if (!checked && !packed) throw wrong("wrong phrase: it belongs to another page");
  if (!checked || !packed) throw altered();
  return new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
