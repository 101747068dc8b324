import { lstatSync, readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { LRUCache } from "lru-cache";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import {
  type Adapter,
  type AgentName,
  type AgentWorkspace,
  type ConversationFile,
  type ConversationOnDisk,
  EARLIER,
  type Format,
  type Header,
  MAIN,
  type Origin,
  SUBAGENTS,
} from "./adapter.ts";
import { adapters, isSafeId } from "./adapters.ts";
import { filesBelow, filesIn, ifReadable, within } from "./folders.ts";
import { firstInFile, readStart, utf8Of } from "./jsonl.ts";
import { isPlain } from "./plain.ts";
import { isSpecStory, SPECSTORY_FOLDER } from "./specstory.ts";

/** SpecStory copies a terminal agent's transcript moments after it changes; only the original can be resumed. */
const SPECSTORY_LAG_MS = 60_000;
const SPECSTORY_HEAD = 256;
const ENCODING_HEAD = 1024 * 1024;

/** Where each transcript seen so far began, which never changes. Codex keeps all directories' transcripts together. */
const directories = new LRUCache<string, string>({ max: 100_000 });

function describe(name: string, path: string, form: ConversationFile["form"]): ConversationFile | null {
  const stats = ifReadable(() => statSync(path));
  return stats?.isFile() ? { name, path, size: stats.size, modified: stats.mtimeMs, form } : null;
}

function newestFirst(paths: readonly string[], form: ConversationFile["form"]): ConversationFile[] {
  return paths.flatMap((path) => describe(MAIN, path, form) ?? []).sort((a, b) => b.modified - a.modified);
}

/** A linked worktree is another checkout, even when it lies inside this one, as Claude Code's do. */
function isWorktree(directory: string): boolean {
  const link = ifReadable(() => readFileSync(join(directory, ".git"), "utf8"));
  return /^gitdir: .*\/worktrees\/[^/]+$/.test(link?.trim() ?? "");
}

/** `cwd` relative to the workspace, or null if it is not this workspace's. */
function directoryIn({ root, excluding = [] }: AgentWorkspace, cwd: string): string | null {
  const directory = within(root, cwd);
  if (directory === null) return null;
  if (excluding.some((other) => within(root, other) && within(other, cwd) !== null)) return null;
  for (let inner = directory; inner !== "" && inner !== "."; inner = dirname(inner)) {
    if (isWorktree(join(root, inner))) return null;
  }
  return directory;
}

function headerOf(adapter: Adapter, path: string): Header | null {
  const header = ifReadable(() => firstInFile(path, adapter.header));
  return header && isSafeId(header.id) ? { ...header, cwd: header.cwd ?? adapter.cwdOf?.(path) ?? null } : null;
}

function found(origin: Origin, main: ConversationFile, others: readonly ConversationFile[] = []): ConversationOnDisk {
  const cwd = join(origin.root, origin.directory);
  return { origin, transcript: main.path, cwd, modified: main.modified, files: [main, ...others] };
}

function native(
  adapter: Adapter,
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
  return found({ agent: adapter.name, ...origin }, main, others);
}

function newestOf(adapter: Adapter, place: AgentWorkspace, paths: readonly string[]): ConversationOnDisk | null {
  const { root } = place;
  const possible = paths.filter((path) => directories.get(path)?.startsWith(root) ?? true);
  for (const main of newestFirst(possible, "appended")) {
    const header = headerOf(adapter, main.path);
    if (!header?.cwd) continue;
    directories.set(main.path, header.subagent ? "" : header.cwd);
    const directory = header.subagent ? null : directoryIn(place, header.cwd);
    if (directory === null || place.isPast?.(adapter.name, main)) continue;
    return native(adapter, place, main, { id: header.id, root, directory });
  }
  return null;
}

function newestSpecStory({ root, isPast }: AgentWorkspace): ConversationOnDisk | null {
  const folder = join(root, SPECSTORY_FOLDER);
  // Workspace files can come from another device, and a symlink here would attach another directory's history.
  if ([dirname(folder), folder].some((path) => !ifReadable(() => lstatSync(path))?.isDirectory())) return null;
  const main = newestFirst(filesIn(folder, ".md"), "rewritten").find(({ path }) =>
    ifReadable(() => isSpecStory(readStart(path, SPECSTORY_HEAD))),
  );
  if (!main || isPast?.("specstory", main)) return null;
  return found({ agent: "specstory", id: basename(main.path, ".md"), root, directory: "" }, main);
}

function candidatesOf(adapter: Adapter, { env, root }: AgentWorkspace): string[] {
  try {
    return adapter.candidates(env, root);
  } catch (error) {
    if (codeOf(error) === "no-home") return [];
    throw error;
  }
}

/** Agents record the directory with its symlinks resolved. */
const resolved = (place: AgentWorkspace): AgentWorkspace => ({ ...place, root: realpathSync(place.root) });

/**
 * The workspace's current conversation: the one last written by an agent that was started in the root or below it.
 * `only.agent` looks at one agent. With `only.transcript`, from a hook, the answer is that conversation or none.
 */
export function findConversation(
  workspace: AgentWorkspace,
  only?: { agent: AgentName; transcript?: string | null },
): ConversationOnDisk | null {
  const place = resolved(workspace);
  const search = (adapter: Adapter): ConversationOnDisk | null =>
    newestOf(adapter, place, only?.transcript ? [only.transcript] : candidatesOf(adapter, place));
  if (only) return search(adapters[only.agent]);
  const [newest = null] = Object.values(adapters)
    .flatMap((adapter) => search(adapter) ?? [])
    .sort((a, b) => b.modified - a.modified);
  const story = newestSpecStory(place);
  return story && (!newest || story.modified > newest.modified + SPECSTORY_LAG_MS) ? story : newest;
}

/** Nothing in a file says which code page it is in, so its start is checked rather than guessed at. */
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
  const main = describe(MAIN, path, "rewritten");
  if (!main || !ifReadable(() => readStart(path, 1))) {
    throw new WaymarkError("no-conversation-file", `${path} is not a file that can be read`, "check the path");
  }
  const written = (agent: Format): ConversationOnDisk => {
    refuseCodePage(path);
    return found({ agent, id: basename(path), root, directory: "" }, main);
  };
  if (isSpecStory(readStart(path, SPECSTORY_HEAD))) return written("specstory");
  const format = firstInFile(path, (record) => {
    return Object.values(adapters).find((adapter) => adapter.header(record)) ?? (isPlain(record) ? "plain" : null);
  });
  if (format === "plain") return written("plain");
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
  return native(format, workspace, main, { id: header.id, ...origin });
}
