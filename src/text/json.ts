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

/** JSON can be read at any depth, but how deep it can be written depends on the version of Node. */
export function isDeeperThan(most: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return false;
  return most === 0 || Object.values(value).some((inner) => isDeeperThan(most - 1, inner));
}

export const toBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, "base64url");
