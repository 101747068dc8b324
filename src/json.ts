import type * as z from "zod";

export function encodeJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

/** Null unless the bytes are JSON of this shape. */
export function decodeJson<Value>(schema: z.ZodType<Value>, bytes: Uint8Array): Value | null {
  try {
    return schema.parse(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return null;
  }
}

export const toBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, "base64url");
