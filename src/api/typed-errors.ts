import { WaymarkError } from "../domain/errors.ts";
import type { KnownErrorCode } from "./error-codes.ts";

/** A newer daemon may have codes that this SDK does not know, so a `switch` needs a `default`. */
export type ErrorCode = KnownErrorCode | (string & Record<never, never>);

/** Whether `error` is a failure of Waymark's, and if any codes are given, has one of them. */
export function isWaymarkError(error: unknown): error is WaymarkError & { code: ErrorCode };
export function isWaymarkError<Code extends KnownErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is WaymarkError & { code: Code };
export function isWaymarkError(error: unknown, ...codes: string[]): boolean {
  return error instanceof WaymarkError && (codes.length === 0 || codes.includes(error.code));
}
