// A conversation as a set of files: on this device's disk, and as a checkpoint stores it.
import * as z from "zod";
import type { Environment, StoredFile } from "./contract/adapter.ts";
import { Format } from "./registry.ts";

/** A workspace on this device. */
export interface AgentWorkspace {
  /** The user's values of `AGENT_VARIABLES`. */
  env: Environment;
  root: string;
  /** Roots of other workspaces inside this one, whose conversations are their own. */
  excluding?: readonly string[];
  /** Whether the search should ignore one of this workspace's transcripts, such as the old one after a rewind. */
  isPast?(agent: Format, transcript: ConversationFile): boolean;
  /** Hears of an agent's database that cannot be read. The search goes on without it. */
  warn?(message: string): void;
}

/** Which agent wrote a conversation, under which id and in which directory. It is stored beside the files. */
export const Origin = z.object({
  agent: Format,
  /** The agent's id for the conversation. */
  id: z.string().max(1024),
  /** The workspace root on the device where the agent ran. */
  root: z.string().max(4096),
  /** Where the agent ran, relative to `root`. */
  directory: z.string(),
});
export type Origin = z.infer<typeof Origin>;

export interface ConversationFile {
  name: string;
  path: string;
  /** How many of its bytes belong to the conversation. A fork may inherit only the start of an `EARLIER` file. */
  size: number;
  modified: number;
  /**
   * `appended` is JSONL that normally only grows, and whose last line may be half written; agents do rewrite it now
   * and then, so check before relying on that. `rewritten` may change anywhere: store and redact it whole.
   */
  form: "appended" | "rewritten";
}

/** A conversation on this device's disk. */
export interface Located {
  origin: Origin;
  /** The path of the `MAIN` file. */
  transcript: string;
  /** Where the agent must be started to resume it. */
  cwd: string;
}

export interface ConversationOnDisk extends Located {
  /** When the transcript was last written. */
  modified: number;
  /** `MAIN` comes first. */
  files: ConversationFile[];
}

/** A conversation as a checkpoint holds it. It may come from another device, so none of it is trusted. */
export interface Stored {
  origin: Origin;
  files: readonly StoredFile[];
}
