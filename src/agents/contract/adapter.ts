import type { Message, Subagent } from "./conversation.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** The name of the transcript itself among a conversation's files. */
export const MAIN = "main";
/** Begins the name of each file of a subagent. */
export const SUBAGENTS = "subagents/";
/** Begins the name of each transcript that a fork continues. */
export const EARLIER = "earlier/";

/** Begins the name of each file that a transcript refers to, such as a large tool output. It may hold anything. */
export const SIDE = "side/";

export interface StoredFile {
  name: string;
  bytes: Uint8Array;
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
  /** The subagents whose messages are in this same file. */
  subagents?: Subagent[];
}

/** What a transcript says about itself. */
export interface Header {
  id: string;
  /** Null if the file does not say: see `Adapter.cwdOf`. */
  cwd: string | null;
  /** A subagent's transcript is never the current conversation. */
  subagent?: boolean;
  /** The git branch that was checked out, if the agent records it. */
  branch?: string;
}

/** A conversation that the agent keeps in another form than a transcript, such as rows of a database. */
export interface OtherConversation {
  /** Says where it is, for people. */
  path: string;
  /** The directory that it was in, if the transcript will not say. */
  cwd?: string | null;
  /** Converts it to a transcript, which comes first, and those of its subagents. */
  read(): StoredFile[];
}

/** The part of another transcript that a fork continues. */
export interface EarlierTranscript {
  path: string;
  size: number;
}

/** Where a new transcript goes, and what it needs beyond the new id and path. */
export interface NewTranscript {
  transcript: string;
  /** New values for the string fields with these names. */
  fields?: Record<string, string>;
  /** A record to add at the end. */
  trailer?: object;
  /** Writes this device's own settings into a record. Returns the same record if it needs none. */
  withSettings?(record: unknown): unknown;
  /** Makes, from the rebuilt transcript, the file that the resume command imports into the agent's database. */
  importFile?(transcript: Buffer): { path: string; bytes: Buffer };
}

/** A replacement inside a transcript's strings. `from` is tried only on a string that holds `sign`. */
export interface Rename {
  sign: string;
  from: RegExp;
  to: string;
}

/** The files of a conversation that lie outside its transcript and its subagents' folder. */
interface OtherFiles {
  /** Each name begins with `SUBAGENTS` or `SIDE`, and stays the same when the conversation is rebuilt. */
  find(env: Environment, transcript: string, id: string): { name: string; path: string }[];
  /** Whether transcripts that were cut still refer to a `SIDE` file. */
  isMentioned?(name: string, transcripts: readonly Buffer[]): boolean;
  /**
   * Chooses a new path for each stored file that it knows, and the renames that make the transcripts refer to those.
   * They apply once the conversation's id has been replaced. No path may be one that another conversation uses.
   */
  place(
    env: Environment,
    to: { transcript: string; id: string; root: string },
    stored: { main: Buffer; files: readonly StoredFile[] },
  ): { paths: Map<string, string>; renames: Rename[] };
}

export interface Launch {
  /** The user's own arguments for the agent. */
  args?: readonly string[];
  /** The first thing said to the agent. */
  prompt?: string;
}

/** A message of another agent's conversation, with its tool calls written into the text. */
export interface PlainMessage {
  role: "user" | "assistant";
  text: string;
  /** An ISO time, never earlier than that of the message before. */
  time: string;
}

export type HookEvent = "prompt" | "turn" | "exit";

/** A change to one settings file: from its text (null if there is none) to its new text (null to have none). */
export interface SettingsEdit {
  path: string;
  apply(text: string | null): string | null;
}

/** All that Waymark knows about one agent. */
export interface Adapter<Name extends string = string> {
  /** What users type to choose the agent. Checkpoints store it, so it can never change. */
  name: Name;
  /** The name that people know it by. */
  title: string;
  /** Every environment variable, other than `HOME`, that this adapter reads. */
  variables: readonly string[];
  /** The folder of its settings. The agent counts as present if that exists. */
  home(env: Environment): string;
  /**
   * The files and folders, in any directory of a project, through which the agent runs commands or gains permissions.
   * A folder counts whole, so that what a newer version of the agent reads there counts too. A name may be a path.
   */
  projectSettings: readonly string[];
  /** The names directly inside those folders that hold only the agent's own work or plain instructions. */
  notSettings?: readonly string[];

  /** Lists the paths that may be transcripts from `root` or below it, without opening any of them. */
  candidates(env: Environment, root: string): string[];
  /** Lists the transcripts that `candidates` does not give even for the root of the disk, such as archived ones. */
  archived?(env: Environment): string[];
  /** Lists the conversations, of any directory, that have no transcript. */
  otherConversations?(env: Environment): OtherConversation[];
  /**
   * For an agent that keeps its conversations in a database. Its transcripts are mirrors of that, which `candidates`
   * creates with the right time, but perhaps with only a header. These ignore a path that is no mirror's.
   */
  mirrors?: {
    /** Adds what the mirror lacks, or removes it if its conversation is gone. */
    refresh(transcript: string): void;
    remove(transcript: string): void;
    /** Throws `damaged-conversation` if the database cannot be read, as `candidates` and `refresh` do. */
    check(env: Environment): void;
  };
  /** Set if the agent may replace `NAME.jsonl` with `NAME.jsonl.zst`, and back. Waymark knows both by the first path. */
  compresses?: true;
  /** Reads the header from a record, or returns null if it holds none. A transcript's first header counts. */
  header(record: unknown): Header | null;
  /** Finds the directory that the agent works in, if the header lacks it or it can change. `first` is the header's. */
  cwdOf?(transcript: string, first: string | null): string | null;
  /** The folder that holds the transcripts of this conversation's subagents. */
  subagentFolder?(transcript: string, id: string): string;
  /** The suffix of other files in that folder that are saved too. They must hold no settings. */
  subagentExtras?: string;
  otherFiles?: OtherFiles;
  /** The folder of Markdown files in which the agent keeps its own notes about the project at `root`. */
  memoryFolder?(env: Environment, root: string): string;
  /** For an agent whose forks do not copy what came before. Both list the earlier transcripts nearest first. */
  forks?: {
    find(env: Environment, transcript: string): EarlierTranscript[];
    join(main: Buffer, earlier: readonly Buffer[]): Buffer;
  };

  /** Reads the messages of the live branch. It skips records that it does not know, and never throws. */
  parse(lines: Iterable<Line>): Parsed;
  /** Finds the id of the tool call that started a subagent. `name` is the subagent's file name without `.jsonl`. */
  callOf?(name: string, files: readonly StoredFile[], calls: readonly string[]): string | null;
  /** Makes a record that removes a message and all later ones. Only needed if truncating the file cannot do that. */
  rewind?(id: string): object;
  /** A record that, added after `lines`, makes the agent send `text` to its model. */
  note(lines: Iterable<Line>, note: { text: string; time: string; id: string; cwd: string }): object;

  /**
   * Removes the settings that the agent would obey on resuming, such as its sandbox: another device must not set them.
   * Returns the same record if it holds none, and null if it holds nothing else.
   */
  withoutSettings?(record: unknown): unknown;
  /**
   * Removes the system prompt, the instruction files and the memory that the agent recorded. It answers as
   * `withoutSettings` does. It sees one record at a time, so a record that others name as their parent must stay.
   */
  withoutInstructions(record: unknown): unknown;
  /**
   * Makes the records of a whole transcript, header first, that `parse` reads back as these messages and that the agent
   * sends to its model once it has been rebuilt. The messages begin with the user's, and the two roles take turns.
   */
  write(messages: readonly PlainMessage[], transcript: { id: string; cwd: string; time: string }): object[];
  /** Makes the id of a rebuilt conversation, for an agent that does not take a UUID. */
  newId?(now: number): string;
  /** Chooses where a rebuilt transcript goes, so that the agent finds it there. */
  newTranscript(env: Environment, transcript: { id: string; cwd: string; time: string }): Promise<NewTranscript>;
  /** Whether this device's settings have changed so that the agent would not take a rebuilt transcript as it is. */
  isOutdated?(env: Environment, transcript: string): boolean;
  /** The argv that resumes a conversation or, with null, starts a new one. */
  command(resume: { id: string; transcript: string } | null, launch: Launch): string[];

  /**
   * Lists the edits that add the hooks, the MCP entry and the rewind command for the argv `waymark`. Null removes them.
   * `agentVariables` is `AGENT_VARIABLES`, for an agent whose MCP entry must list the variables that the server needs.
   */
  settings(env: Environment, waymark: readonly string[] | null, agentVariables: readonly string[]): SettingsEdit[];
  /**
   * For an agent whose hooks get no `transcript_path`, or run before the transcript is written. Returns the payload with
   * that field, or null for a hook that must be ignored.
   */
  hookPayload?(env: Environment, event: HookEvent, payload: unknown): Promise<unknown>;
  /** Set if the hooks run in a server that all the agent's screens share, and so lack a screen's variables. */
  sharesServer?: true;
  /** What the user still has to do after those edits. */
  afterInstall?: string;
}
