import type * as z from "zod";
import { type Identity, isSignedBy, type PublicKeys, SIGNATURE_BYTES } from "../crypto/identity.ts";
import { hash } from "../crypto/sodium.ts";
import { decodeJson, encodeJson } from "../text/json.ts";
import { type Cipher, tampered } from "./cipher.ts";

export interface Sealed {
  envelope: Uint8Array;
  /** The hash of the signature and the body, which the next entry of a chain or log names. */
  hash: string;
}

interface Signed<Body> {
  body: Body;
  hash: string;
  /** The signature and the body. */
  signed: Uint8Array;
  /** What the signature is bound to: the space and the object's name. */
  label: string;
  /** Throws unless these keys signed the body for this object name in this space. */
  verify(keys: PublicKeys | undefined): void;
}

interface Opened<Body> extends Signed<Body> {
  /** The bytes after the body. They are not signed, so the body must hold their hashes. */
  attachment: Uint8Array;
  /** Seals the same signed body with another attachment. Any member can do that, as it needs no new signature. */
  reseal(attachment: Uint8Array): Uint8Array;
}

const NEWLINE = 0x0a;

const labelOf = ({ space }: Cipher, name: string): string => `${space}/${name}`;

const join = (signed: Uint8Array, attachment: Uint8Array): Uint8Array =>
  Buffer.concat([signed, Uint8Array.of(NEWLINE), attachment]);

/** Signs `body` as JSON, and seals the signature, body and attachment together, so the store cannot tell who signed. */
export function signAndSeal(
  cipher: Cipher,
  signer: Identity,
  name: string,
  body: unknown,
  attachment: Uint8Array = new Uint8Array(),
): Sealed {
  const json = encodeJson(body);
  const signed = Buffer.concat([signer.sign(labelOf(cipher, name), json), json]);
  return { envelope: cipher.seal(name, join(signed, attachment)), hash: hash(signed) };
}

/** Opens and parses what `signAndSeal` made. The signature is not checked until the caller calls `verify`. */
export function openSigned<Body>(
  cipher: Cipher,
  schema: z.ZodType<Body>,
  name: string,
  envelope: Uint8Array,
): Opened<Body> {
  const plain = cipher.open(name, envelope);
  const signed = plain.subarray(0, Math.max(0, plain.indexOf(NEWLINE, SIGNATURE_BYTES)));
  return {
    ...parseSigned(cipher, schema, name, signed),
    attachment: plain.subarray(signed.length + 1),
    reseal: (attachment) => cipher.seal(name, join(signed, attachment)),
  };
}

export function parseSigned<Body>(
  cipher: Cipher,
  schema: z.ZodType<Body>,
  name: string,
  signed: Uint8Array,
): Signed<Body> {
  const json = signed.subarray(SIGNATURE_BYTES);
  const body = decodeJson(schema, json);
  if (!body) throw tampered(name, "it is malformed");
  const label = labelOf(cipher, name);
  return {
    body,
    signed,
    label,
    hash: hash(signed),
    verify(keys) {
      if (keys && isSignedBy(keys, label, json, signed.subarray(0, SIGNATURE_BYTES))) return;
      throw tampered(name, "no member of the space signed it");
    },
  };
}
