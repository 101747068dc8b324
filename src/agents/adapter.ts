import * as z from "zod";
import type { Message } from "./conversation.ts";

/** The agents that can be resumed. Each name is also the agent's command. */
export const AgentName = z.enum(["claude", "codex", "pi", "gemini", "qwen"]);
export type AgentName = z.infer<typeof AgentName>;

/** SpecStory Markdown and the plain form can be saved and read, but no agent resumes them. */
export const Format = z.enum([...AgentName.options, "specstory", "plain"]);
export type Format = z.infer<typeof Format>;

export type Environment = Readonly<Record<string, string | undefined>>;

/** A workspace on this device. */
export interface AgentWorkspace {
  /** The user's values of `AGENT_VARIABLES`. */
  env: Environment;
  root: string;
  /** Roots of other workspaces inside this one, whose conversations are their own. */
  excluding?: readonly string[];
  /** Whether a transcript is to be passed over, though it is this workspace's. */
  isPast?(agent: Format, transcript: ConversationFile): boolean;
}

/** What must be stored beside a conversation's files. */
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

/** The name of the transcript itself among a conversation's files. The others' names begin with one of the next two. */
export const MAIN = "main";
export const SUBAGENTS = "subagents/";
export const EARLIER = "earlier/";

export interface ConversationFile {
  name: string;
  path: string;
  /** How many of its bytes belong to the conversation. Of an `EARLIER` file, that may not be all. */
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

/** A conversation as a checkpoint holds it. None of it is trusted. */
export interface Stored {
  origin: Origin;
  files: readonly { name: string; bytes: Uint8Array }[];
}

/** One parsed line of a JSONL file, and the offset just past its line end. */
export interface Line {
  value: unknown;
  end: number;
}

/** A message, and where it lies in its file. */
export interface Entry {
  message: Message;
  /** The file, cut off at this offset, holds the conversation up to this message. */
  from: number;
  /** The offset just past the last result of its tool calls. */
  to: number;
}

export interface Parsed {
  entries: Entry[];
  /** The whole conversation's cost, for agents that record it only as a running total. */
  cost?: number;
}

export interface Header {
  id: string;
  /** Null if the file does not say: see `Adapter.cwdOf`. */
  cwd: string | null;
  /** A subagent's transcript is never the current conversation. */
  subagent?: boolean;
}

/** The part of another transcript that a fork continues. */
export interface Earlier {
  path: string;
  size: number;
}

/** Where a new transcript goes, and what it needs beyond the new id and path. */
export interface Layout {
  transcript: string;
  /** New values for the string fields with these names. */
  fields?: Record<string, string>;
  /** A record to add at the end. */
  trailer?: object;
}

export interface Launch {
  /** The user's own arguments for the agent. */
  args?: readonly string[];
  /** The first thing said to the agent. */
  prompt?: string;
}

export type HookEvent = "prompt" | "turn" | "exit";

/** A change to one settings file: from its text (null if there is none) to its new text (null to have none). */
export interface SettingsEdit {
  path: string;
  apply(text: string | null): string | null;
}

/** All that Waymark knows about one agent. */
export interface Adapter {
  name: AgentName;
  /** The name that people know it by. */
  title: string;
  /** The folder of its settings. */
  home(env: Environment): string;

  /** Paths that may be transcripts from `root` or below it. Opens no transcript. */
  candidates(env: Environment, root: string): string[];
  /** What this record says about the transcript. The first record that says anything counts. */
  header(record: unknown): Header | null;
  /** For an agent that keeps the directory beside its transcripts. */
  cwdOf?(transcript: string): string | null;
  subagentFolder?(transcript: string, id: string): string;
  /** Files in that folder, other than transcripts, that travel too. They must hold no settings. */
  subagentExtras?: string;
  /** For an agent whose forks do not copy what came before. Both list the earlier transcripts nearest first. */
  forks?: {
    find(env: Environment, transcript: string): Earlier[];
    join(main: Buffer, earlier: readonly Buffer[]): Buffer;
  };

  /** Follows the live branch. Never fails. */
  parse(lines: Iterable<Line>): Parsed;
  /** The call that started the subagent whose file, less `.jsonl`, is `name`. */
  callOf?(name: string, stored: Stored, calls: readonly string[]): string | null;
  /** For an agent whose files cannot be cut by truncating them: the record that takes back a message and the rest. */
  rewind?(id: string): object;
  /** A record that, added after `lines`, makes the agent send `text` to its model. */
  note(lines: Iterable<Line>, note: { text: string; time: string; id: string; cwd: string }): object;

  /**
   * Takes out what the agent would obey on resuming, such as its sandbox: another device has no say in that.
   * Returns the same record if it holds none, and null if it holds nothing else.
   */
  withoutSettings?(record: unknown): unknown;
  layout(env: Environment, transcript: { id: string; cwd: string; time: string }): Promise<Layout>;
  /** The argv that resumes a conversation or, with null, starts a new one. */
  command(resume: { id: string; transcript: string } | null, launch: Launch): string[];

  /** The edits that add the hooks and the MCP entry for the executable `waymark` or, with null, remove them. */
  settings(env: Environment, waymark: readonly string[] | null): SettingsEdit[];
  /** What the user still has to do after those edits. */
  afterInstall?: string;
}
