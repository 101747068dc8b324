// Where Claude Code files a transcript. It moves one between project folders as it enters and leaves a worktree, so
// neither the folder nor the first record says where the conversation's work is.

import { readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { LRUCache } from "lru-cache";
import * as z from "zod";
import { atMost } from "../../../runtime/cache-size.ts";
import type { Environment } from "../../contract/adapter.ts";
import {
  dashed,
  dashedStart,
  filesIn,
  folderIn,
  foldersIn,
  ifReadable,
  userHome,
  within,
} from "../../files/folders.ts";
import { lastInFile, linesHolding } from "../../files/search.ts";

const LONGEST_FOLDER = 200;

const MessageRow = z.object({
  type: z.enum(["user", "assistant"]),
  cwd: z.string(),
  slug: z.string().optional().catch(undefined),
});
type MessageRow = z.infer<typeof MessageRow>;
const Relocated = z.object({ type: z.literal("relocated"), relocatedCwd: z.string() });

/** Both are keyed by a transcript's path, so that a save reads nothing of an idle one, and only the end of a busy one. */
const lastRows = new LRUCache<string, { version: string; row: MessageRow | null }>(atMost(10_000));
const relocations = new LRUCache<string, { inode: number; end: number; directories: string[] }>(atMost(10_000));

export const home = (env: Environment): string => folderIn(env, "CLAUDE_CONFIG_DIR") ?? join(userHome(env), ".claude");

/** Names `cwd`'s folder as Claude Code does: a long name is cut short, and ends in a hash of the path. */
export function projectFolder(env: Environment, cwd: string): string {
  const name = dashed(cwd);
  const hash = cwd.split("").reduce((sum, unit) => (Math.imul(sum, 31) + unit.charCodeAt(0)) | 0, 0);
  const cut = `${name.slice(0, LONGEST_FOLDER)}-${Math.abs(hash).toString(36)}`;
  return join(home(env), "projects", name.length <= LONGEST_FOLDER ? name : cut);
}

/** The main worktree of the repository at `root`, which is `root` itself unless that is a linked worktree. */
function mainWorktree(root: string): string {
  const link = ifReadable(() => readFileSync(join(root, ".git"), "utf8"))?.match(/^gitdir: (.+)/)?.[1];
  const own = link && resolve(root, link.trim());
  const common = own && ifReadable(() => readFileSync(join(own, "commondir"), "utf8"));
  if (!own || !common) return root;
  const repository = resolve(own, common.trim());
  return basename(repository) === ".git" ? dirname(repository) : repository;
}

/** All worktrees of a repository share one memory. */
export const memoryFolder = (env: Environment, root: string): string =>
  join(projectFolder(env, mainWorktree(root)), "memory");

export function lastMessageRow(transcript: string): MessageRow | null {
  const stats = ifReadable(() => statSync(transcript));
  const version = `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
  const known = lastRows.get(transcript);
  if (known?.version === version) return known.row;
  const row = ifReadable(() => lastInFile(transcript, (record) => MessageRow.safeParse(record).data ?? null));
  lastRows.set(transcript, { version, row });
  return row;
}

function relocationsOf(transcript: string): string[] {
  const { ino: inode, size } = statSync(transcript);
  const cached = relocations.get(transcript);
  const known = cached?.inode === inode && cached.end <= size ? cached : { end: 0, directories: [] };
  const { records, end } = linesHolding(transcript, '"relocatedCwd"', known.end);
  const added = records.flatMap((record) => Relocated.safeParse(record).data?.relocatedCwd ?? []);
  const directories = [...new Set([...known.directories, ...added])];
  relocations.set(transcript, { inode, end, directories });
  return directories;
}

/**
 * Finds the directory that the conversation was in at its last message: the one that it began in, or one that it moved
 * to. A message's own directory follows each `cd` in the shell, so it only chooses among those.
 */
export function directoryOf(transcript: string, first: string | null): string | null {
  const latest = lastMessageRow(transcript)?.cwd;
  if (first === null || latest === undefined || latest === first) return first;
  const around = [first, ...(ifReadable(() => relocationsOf(transcript)) ?? [])].filter(
    (directory) => within(directory, latest) !== null,
  );
  return around.sort((a, b) => b.length - a.length)[0] ?? first;
}

const filedAtOrBelow = (env: Environment, root: string): string[] =>
  foldersIn(join(home(env), "projects"), dashedStart(root).slice(0, LONGEST_FOLDER)).flatMap((folder) =>
    filesIn(folder, ".jsonl"),
  );

/** On exit, Claude Code files a linked worktree's transcript under the main worktree. */
export function candidates(env: Environment, root: string): string[] {
  const main = mainWorktree(root);
  const endedHere = (path: string): boolean => within(root, lastMessageRow(path)?.cwd ?? "") !== null;
  const movedBack = main === root ? [] : filedAtOrBelow(env, main).filter(endedHere);
  return [...new Set([...filedAtOrBelow(env, root), ...movedBack])];
}
