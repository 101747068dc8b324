// What an exported page holds inside its encryption. A number is an index into the pool that its comment names.
import type * as z from "zod";
import type { Runs } from "../domain/page-format.ts";
import type { Details, Diff, LogEntry, Message, readingOperations } from "./operations/reading.ts";
import type { recordingOperations } from "./operations/recording.ts";
import type { sessionsOperations } from "./operations/sessions.ts";
import type { Review } from "./operations/ui.ts";
import type { updateOperations } from "./operations/update.ts";

/** A conversation as one checkpoint has it. */
export interface PageThread {
  /** Of `messages`. */
  messages: Runs;
  subagents: { id: string; messages: Runs }[];
}

export interface PageCheckpoint {
  details: Omit<Details, "files" | "handoff">;
  /** Of `notes`. */
  handoff: number;
  /** `thread` is of `threads`. */
  conversations: (z.output<typeof readingOperations.conversations.output>[number] & { thread: number })[];
}

export interface PageData {
  /** When it was exported, in ISO 8601. */
  time: string;
  summary: z.output<typeof sessionsOperations.sessions.output>[number];
  base: z.output<typeof updateOperations.base.output>;
  log: LogEntry[];
  /** The first is the one that the page opens on. */
  reviews: Review[];
  checkpoints: Record<string, PageCheckpoint>;
  /** By the `pairKey` of their ends. Each lists `changes`. */
  diffs: Record<string, Runs>;
  /** The sides of changed binary files, by the `pairKey` of point and path. Of `blobs`. */
  files: Record<string, number>;
  /** By the tip of the line. `cast` is of `castLines`. */
  recordings: Record<string, Omit<z.output<typeof recordingOperations.recording.output>, "cast"> & { cast: Runs }>;
  /** How many changed files are in no diff. */
  leftOut: number;

  changes: { file: Diff["files"][number]; patch: string }[];
  blobs: z.output<typeof readingOperations.file.output>[];
  notes: Details["handoff"][];
  threads: PageThread[];
  messages: Message[];
  castLines: string[];
}
