import { entropyToMnemonic, mnemonicToEntropy } from "@scure/bip39";
import { wordlist } from "@scure/bip39/wordlists/english.js";
import { WaymarkError } from "../domain/errors.ts";
import { KEY_BYTES } from "./keys.ts";

const WORDS = (KEY_BYTES * 3) / 4;

/** A secret as 24 BIP 39 words. */
export function toPhrase(secret: Uint8Array): string {
  return entropyToMnemonic(secret, wordlist);
}

/** Returns the secret behind a phrase. It accepts any case, any spacing, and words that are numbered. */
export function fromPhrase(phrase: string): Uint8Array {
  const words = phrase.toLowerCase().match(/\p{L}+/gu) ?? [];
  const refuse = (cause: string): WaymarkError =>
    new WaymarkError("bad-phrase", cause, "check it against the words that `waymark init` or `waymark export` printed");
  if (words.length !== WORDS) throw refuse(`a recovery phrase has ${WORDS} words, and this one has ${words.length}`);
  const unknown = words.findIndex((word) => !wordlist.includes(word));
  if (unknown >= 0) throw refuse(`word ${unknown + 1} of the recovery phrase is misspelt`);
  try {
    return mnemonicToEntropy(words.join(" "), wordlist);
  } catch {
    throw refuse("the recovery phrase has a wrong word, or words in the wrong order");
  }
}
