import { lstatSync, realpathSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { LRUCache } from "lru-cache";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import { atMost } from "../runtime/cache-size.ts";
import { type Adapter, EARLIER, type Header, MAIN, SUBAGENTS } from "./contract/adapter.ts";
import type { AgentWorkspace, ConversationFile, ConversationOnDisk, Origin, Stored } from "./conversation-files.ts";
import { expandedSize, readFileRange, statOf, withAgentFile } from "./files/agent-file.ts";
import { filesBelow, filesIn, ifReadable, isSafeId, within } from "./files/folders.ts";
import { firstInFile, readStart, utf8Of } from "./files/jsonl.ts";
import { holdsPlain, isPlain } from "./formats/plain.ts";
import { isSpecStory, SPECSTORY_FOLDER } from "./formats/specstory.ts";
import { refreshMirror, unlessUnreadable } from "./mirrors.ts";
import { type AgentName, adapterOf, adapters, type Format } from "./registry.ts";

/**
 * SpecStory's Markdown must be this much newer than an agent's own transcript to be chosen. SpecStory copies a
 * transcript moments after it changes, and only the original can be resumed.
 */
const SPECSTORY_LAG_MS = 60_000;
const SPECSTORY_HEAD = 64 * 1024;
/** A JSON document is parsed whole to recognise it. */
const LARGEST_DOCUMENT = 256 * 1024 * 1024;
const PLAIN_BEFORE_HEADER = 8;
const ENCODING_HEAD = 1024 * 1024;

/**
 * The directory that each transcript's agent was started in, which never changes. It saves rereading the headers of
 * an agent that keeps all directories' transcripts together.
 */
const directories = new LRUCache<string, string>(atMost(100_000));

/** Whether each version of a Markdown file holds a conversation, which saves parsing it at every save. */
const stories = new LRUCache<string, boolean>(atMost(10_000));

/** Describes a file without opening it, so the size of a compressed one is that on disk. */
function glance(name: string, path: string, form: ConversationFile["form"]): ConversationFile | null {
  const stats = statOf(path)?.stats;
  return stats ? { name, path, size: stats.size, modified: stats.mtimeMs, form } : null;
}

function describe(name: string, path: string, form: ConversationFile["form"]): ConversationFile | null {
  const file = statOf(path);
  const size = file?.isCompressed ? expandedSize(path) : (file?.stats.size ?? null);
  return file && size !== null ? { name, path, size, modified: file.stats.mtimeMs, form } : null;
}

function newestFirst(paths: readonly string[], form: ConversationFile["form"]): ConversationFile[] {
  return paths.flatMap((path) => glance(MAIN, path, form) ?? []).sort((a, b) => b.modified - a.modified);
}

/** Whether `directory` is a repository, a submodule or a linked worktree. Each has its own conversations. */
function isRepository(directory: string): boolean {
  return Boolean(ifReadable(() => lstatSync(join(directory, ".git"))));
}

/** `cwd` relative to the workspace, or null if it is not this workspace's. */
function directoryIn({ root, excluding = [] }: AgentWorkspace, cwd: string): string | null {
  const directory = within(root, cwd);
  if (directory === null) return null;
  if (excluding.some((other) => within(root, other) && within(other, cwd) !== null)) return null;
  for (let inner = directory; inner !== "" && inner !== "."; inner = dirname(inner)) {
    if (isRepository(join(root, inner))) return null;
  }
  return directory;
}

function headerOf(adapter: Adapter, path: string): Header | null {
  const header = ifReadable(() => firstInFile(path, adapter.header));
  return header && isSafeId(header.id) ? { ...header, cwd: adapter.cwdOf?.(path, header.cwd) ?? header.cwd } : null;
}

/** The directory that a transcript's conversation belongs to, or null if that cannot be read. */
export function directoryOfTranscript(agent: AgentName, path: string): string | null {
  refreshMirror(adapterOf(agent), path);
  return headerOf(adapterOf(agent), path)?.cwd ?? null;
}

function onDisk(origin: Origin, main: ConversationFile, others: readonly ConversationFile[] = []): ConversationOnDisk {
  const cwd = join(origin.root, origin.directory);
  return { origin, transcript: main.path, cwd, modified: main.modified, files: [main, ...others] };
}

/** Describes an agent's conversation: the transcript, those that it was forked from, and its subagents' files. */
function withRelatedFiles(
  adapter: Adapter<AgentName>,
  { env }: AgentWorkspace,
  main: ConversationFile,
  origin: Omit<Origin, "agent">,
): ConversationOnDisk {
  const folder = adapter.subagentFolder?.(main.path, origin.id);
  const beside = (suffix: string | undefined, form: ConversationFile["form"]): ConversationFile[] =>
    folder && suffix
      ? filesBelow(folder, suffix, 2)
          .sort()
          .flatMap((path) => describe(SUBAGENTS + relative(folder, path), path, form) ?? [])
      : [];
  const earlier = (adapter.forks?.find(env, main.path) ?? []).flatMap(({ path, size }, index) => {
    const file = describe(EARLIER + index, path, "appended");
    return file ? [{ ...file, size: Math.min(size, file.size) }] : [];
  });
  const others = [...earlier, ...beside(".jsonl", "appended"), ...beside(adapter.subagentExtras, "rewritten")];
  for (const { name, path } of adapter.otherFiles?.find(env, main.path, origin.id) ?? []) {
    const file = describe(name, path, name.startsWith(SUBAGENTS) ? "appended" : "rewritten");
    if (file) others.push(file);
  }
  return onDisk({ agent: adapter.name, ...origin }, main, others);
}

function newestOf(
  adapter: Adapter<AgentName>,
  workspace: AgentWorkspace,
  paths: readonly string[],
): ConversationOnDisk | null {
  const { root } = workspace;
  const possible = paths.filter((path) => directories.get(path)?.startsWith(root) ?? true);
  for (const { path } of newestFirst(possible, "appended")) {
    refreshMirror(adapter, path, workspace.warn);
    const header = headerOf(adapter, path);
    if (!header?.cwd) continue;
    if (!adapter.cwdOf) directories.set(path, header.subagent ? "" : header.cwd);
    const directory = header.subagent ? null : directoryIn(workspace, header.cwd);
    const main = directory !== null && describe(MAIN, path, "appended");
    if (!main || workspace.isPast?.(adapter.name, main)) continue;
    return withRelatedFiles(adapter, workspace, main, { id: header.id, root, directory });
  }
  return null;
}

function isStory({ path, size, modified }: ConversationFile): boolean {
  const key = `${size} ${modified} ${path}`;
  const answer = stories.get(key) ?? ifReadable(() => isSpecStory(readStart(path, SPECSTORY_HEAD)));
  if (answer !== null) stories.set(key, answer);
  return answer ?? false;
}

function newestSpecStory({ root, isPast }: AgentWorkspace): ConversationOnDisk | null {
  const folder = join(root, SPECSTORY_FOLDER);
  // Workspace files can come from another device, and a symlink here would attach another directory's history.
  if ([dirname(folder), folder].some((path) => !ifReadable(() => lstatSync(path))?.isDirectory())) return null;
  const main = newestFirst(filesIn(folder, ".md"), "rewritten").find(isStory);
  if (!main || isPast?.("specstory", main)) return null;
  return onDisk({ agent: "specstory", id: basename(main.path, ".md"), root, directory: "" }, main);
}

function candidatesOf(adapter: Adapter, { env, root, warn }: AgentWorkspace): string[] {
  try {
    return unlessUnreadable(() => adapter.candidates(env, root), warn) ?? [];
  } catch (error) {
    if (codeOf(error) === "no-home") return [];
    throw error;
  }
}

/** Resolves the symlinks in the workspace's root, because agents record their directory that way. */
const resolved = (workspace: AgentWorkspace): AgentWorkspace => ({ ...workspace, root: realpathSync(workspace.root) });

/**
 * The conversation that was last written by an agent that was started in the root or below it.
 * `only.agent` looks at one agent. With `only.transcript`, from a hook, the answer is that conversation or none.
 */
export function findConversation(
  given: AgentWorkspace,
  only?: { agent: AgentName; transcript?: string | null },
): ConversationOnDisk | null {
  const workspace = resolved(given);
  const search = (adapter: Adapter<AgentName>): ConversationOnDisk | null =>
    newestOf(adapter, workspace, only?.transcript ? [only.transcript] : candidatesOf(adapter, workspace));
  if (only) return search(adapterOf(only.agent));
  const [newest = null] = adapters.flatMap((adapter) => search(adapter) ?? []).sort((a, b) => b.modified - a.modified);
  return specStoryAfter(workspace, newest?.modified ?? null) ?? newest;
}

/** The newest SpecStory Markdown, unless it may be a copy of an agent's transcript that was written at `modified`. */
export function specStoryAfter(workspace: AgentWorkspace, modified: number | null): ConversationOnDisk | null {
  const story = newestSpecStory(resolved(workspace));
  return story && (modified === null || story.modified > modified + SPECSTORY_LAG_MS) ? story : null;
}

/**
 * Lists the files that may be the workspace's transcripts, the last written first, without opening any. `named`, from a
 * hook, is listed wherever it lies. `findConversation` says whether one is the workspace's.
 */
export function possibleTranscripts(
  given: AgentWorkspace,
  named?: { agent: AgentName; transcript: string | null },
): { agent: AgentName; file: ConversationFile }[] {
  const workspace = resolved(given);
  return adapters
    .flatMap((adapter) => {
      const paths = new Set(
        candidatesOf(adapter, workspace).filter((path) => directories.get(path)?.startsWith(workspace.root) ?? true),
      );
      if (named?.agent === adapter.name && named.transcript) paths.add(named.transcript);
      return newestFirst([...paths], "appended").map((file) => ({ agent: adapter.name, file }));
    })
    .sort((a, b) => b.file.modified - a.file.modified);
}

/** Throws unless the file's start is UTF-8 or UTF-16. A file does not name its code page, so Waymark does not guess. */
function refuseCodePage(path: string): void {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(utf8Of(readStart(path, ENCODING_HEAD)), { stream: true });
  } catch (cause) {
    throw new WaymarkError("unknown-encoding", `${path} is neither UTF-8 nor UTF-16`, "save it as UTF-8", { cause });
  }
}

/** The conversation in a file that the user named: an agent's own transcript, SpecStory Markdown or the plain form. */
export function conversationInFile(workspace: AgentWorkspace, path: string): ConversationOnDisk {
  const { root } = resolved(workspace);
  for (const adapter of adapters) refreshMirror(adapter, path, workspace.warn);
  const main = describe(MAIN, path, "rewritten");
  if (!main || !ifReadable(() => readStart(path, 1))) {
    throw new WaymarkError("no-conversation-file", `${path} is not a file that can be read`, "check the path");
  }
  withAgentFile(path, (file) => file.refuseIncomplete());
  const written = (agent: Format): ConversationOnDisk => {
    refuseCodePage(path);
    return onDisk({ agent, id: basename(path), root, directory: "" }, main);
  };
  if (isSpecStory(readStart(path, SPECSTORY_HEAD))) return written("specstory");
  // An agent's record can look like a plain message, so its header counts even if a few such records come first.
  let plainRecords = 0;
  const format = firstInFile(path, (record) => {
    const own = adapters.find((adapter) => adapter.header(record));
    return own ?? (isPlain(record) && ++plainRecords > PLAIN_BEFORE_HEADER ? "plain" : null);
  });
  const isDocument = (): boolean => main.size <= LARGEST_DOCUMENT && holdsPlain(utf8Of(readStart(path, main.size)));
  if (format === "plain" || (!format && (plainRecords > 0 || isDocument()))) return written("plain");
  const header = format && headerOf(format, path);
  if (!format || !header) {
    throw new WaymarkError(
      "unknown-conversation-format",
      `${path} is not an agent's transcript, SpecStory Markdown or plain JSONL`,
      'write one message a line, like {"role": "user", "text": "…"}; docs/agents.md has the details',
    );
  }
  const cwd = header.cwd ?? root;
  const directory = within(root, cwd);
  const origin = directory === null ? { root: cwd, directory: "" } : { root, directory };
  return withRelatedFiles(format, workspace, main, { id: header.id, ...origin });
}

/** Reads a conversation's files as they are on disk, with their instructions and their secrets. */
export const loadFromDisk = ({ origin, files }: Pick<ConversationOnDisk, "origin" | "files">): Stored => ({
  origin,
  files: files.map(({ name, path, size }) => ({ name, bytes: readFileRange(path, 0, size) })),
});
