import type { z } from "zod";
import { type Identity, isSignedBy, type PublicKeys, SIGNATURE_BYTES } from "../crypto/identity.ts";
import { hash } from "../crypto/sodium.ts";
import { decodeJson, encodeJson } from "../json.ts";
import { type Cipher, tampered } from "./cipher.ts";

export interface Sealed {
  envelope: Uint8Array;
  /** Of the signature and the body, for the next link of a chain. */
  hash: string;
}

export interface Opened<Body> {
  body: Body;
  hash: string;
  /** Throws unless these keys signed the body for this place in this space. */
  verify(keys: PublicKeys | undefined): void;
}

/** A signature, then JSON, sealed together: the store does not learn who signed. */
export function signAndSeal(cipher: Cipher, signer: Identity, name: string, body: unknown): Sealed {
  const json = encodeJson(body);
  const signed = Buffer.concat([signer.sign(`${cipher.space}/${name}`, json), json]);
  return { envelope: cipher.seal(name, signed), hash: hash(signed) };
}

export function openSigned<Body>(
  cipher: Cipher,
  schema: z.ZodType<Body>,
  name: string,
  envelope: Uint8Array,
): Opened<Body> {
  const signed = cipher.open(name, envelope);
  const json = signed.subarray(SIGNATURE_BYTES);
  const body = decodeJson(schema, json);
  if (!body) throw tampered(name, "it is malformed");
  return {
    body,
    hash: hash(signed),
    verify(keys) {
      if (keys && isSignedBy(keys, `${cipher.space}/${name}`, json, signed.subarray(0, SIGNATURE_BYTES))) return;
      throw tampered(name, "no member of the space signed it");
    },
  };
}
