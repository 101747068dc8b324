// For writing a transcript in which each record names the one before it.
import type { PlainMessage } from "../contract/adapter.ts";

export interface LinkedRow {
  uuid: string;
  [field: string]: unknown;
}

/** The conversation's id, and the directory that its agent runs in. */
export interface Place {
  id: string;
  cwd: string;
}

export function chained(
  messages: readonly PlainMessage[],
  rowOf: (message: PlainMessage, parent: string | null) => LinkedRow,
): LinkedRow[] {
  const rows: LinkedRow[] = [];
  for (const message of messages) rows.push(rowOf(message, rows.at(-1)?.uuid ?? null));
  return rows;
}
