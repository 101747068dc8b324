import type * as z from "zod";

export function encodeJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

const decoder = new TextDecoder();

/** Parses bytes as JSON of this schema. Null if they are not. */
export function decodeJson<Value>(schema: z.ZodType<Value>, bytes: Uint8Array): Value | null {
  try {
    return schema.parse(JSON.parse(decoder.decode(bytes)));
  } catch {
    return null;
  }
}

/**
 * Whether `value` is nested more than `most` deep. Node parses JSON of any depth, but the depth that it can write
 * depends on its version.
 */
export function isDeeperThan(most: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return false;
  return most === 0 || Object.values(value).some((inner) => isDeeperThan(most - 1, inner));
}

/** How deep a record of a transcript may be nested. Every version of Node, and every JSON tool, can write this much. */
const DEEPEST_SHOWN = 200;
const TOO_DEEP = "[cut: nested too deep to show]";

/** Replaces, in place, whatever is nested too deep in a parsed value with a text that says so. Returns the value. */
export function cutDeep(value: unknown, room = DEEPEST_SHOWN): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (room === 0) return TOO_DEEP;
  for (const key of Object.keys(value)) {
    const inner: unknown = Reflect.get(value, key);
    if (cutDeep(inner, room - 1) !== inner) Reflect.set(value, key, TOO_DEEP);
  }
  return value;
}

export const toBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, "base64url");
