import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { defineTable } from "../../database/table.ts";
import { ProjectId } from "../../domain/ids.ts";

const MOST_FRAGMENTS = 500;
const FRAGMENT_LENGTH = 12;
/** Matches a quoted string, and the colon or equals sign after it if it is a key. */
const QUOTED = /"((?:[^"\\]|\\.){0,4096})"(\s*[:=])?/g;
/** Matches what unrelated settings have in common: short words, the kinds of hooks and servers, and a script's `#!`. */
const COMMONPLACE = /^(.{0,3}|[A-Za-z|]*|#!.*|set -.*|exit \d+|\W*|\[[\w.[\]]*\]|[\w-]+:)$/;

const Receipt = z.object({
  path: z.string(),
  /** The hash of the file's kind and bytes. */
  digest: z.string(),
  project: ProjectId,
  root: z.string(),
  /** Those that no version of this user's own had. */
  fragments: z.array(z.string()),
});
export type Receipt = z.infer<typeof Receipt>;

/** Keyed by `receiptKey`. */
export const RECEIPTS = defineTable({
  name: "agent-settings-received",
  owner: "agent-settings",
  scope: "device",
  row: Receipt,
});

export const receiptKey = ({ path, digest, project }: Receipt): string => `${project}/${digest}/${path}`;

/** Whether a receipt is for this path. One workspace may lie inside another, and then sees only the path's end. */
export const isReceiptFor = (receipt: Receipt, path: string): boolean =>
  `/${receipt.path}`.endsWith(`/${path}`) || path.endsWith(`/${receipt.path}`);

/** Hashes a file's quoted values, and its lines that are not just quoted keys and values. */
export function fragmentsOf(bytes: Buffer): Set<string> {
  const pieces = bytes
    .toString("latin1")
    .split("\n")
    .flatMap((line) => {
      const quoted = [...line.matchAll(QUOTED)];
      const values = quoted.flatMap(([, value = "", key]) => (key ? [] : [value]));
      return quoted.some(([, , key]) => key) || /^\s*"/.test(line) ? values : [...values, line.trim()];
    });
  return new Set(
    pieces.filter((piece) => !COMMONPLACE.test(piece)).map((piece) => hash(piece).slice(0, FRAGMENT_LENGTH)),
  );
}

/** Returns the fragments of `bytes` that none of `others` has. */
export function newFragments(bytes: Buffer, others: readonly Buffer[]): string[] {
  const known = new Set(others.flatMap((other) => [...fragmentsOf(other)]));
  return [...fragmentsOf(bytes)].filter((fragment) => !known.has(fragment)).slice(0, MOST_FRAGMENTS);
}
