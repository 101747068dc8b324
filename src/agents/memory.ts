// The notes that an agent keeps about a project, outside it. They belong to no one conversation.
import { lstatSync, readFileSync, realpathSync } from "node:fs";
import { mkdir, utimes } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { replaceFile } from "../runtime/durable-files.ts";
import { decodeText } from "../text/text-file.ts";
import type { AgentWorkspace } from "./conversation-files.ts";
import { filesBelow, ifReadable } from "./files/folders.ts";
import { adapters } from "./registry.ts";

const DEPTH = 2;
const LARGEST_FILE = 256 * 1024;

export interface MemoryFile {
  /** Its path inside the memory's folder. */
  name: string;
  path: string;
  modified: number;
}

const isMemoryName = (name: string): boolean =>
  name.endsWith(".md") &&
  name.split("/").every((part, depth) => depth <= DEPTH && /^[^.\\\p{Cc}][^\\\p{Cc}]*$/u.test(part));

/** The folder of `agent`'s memory of this workspace's project, or null if it keeps none. */
export function memoryFolder(agent: string, { env, root }: AgentWorkspace): string | null {
  return adapters.find(({ name }) => name === agent)?.memoryFolder?.(env, realpathSync(root)) ?? null;
}

/** Describes a file of the memory. It is "other" if the name or what has it is not Waymark's to carry, as a symlink. */
export function memoryFile(folder: string, name: string): MemoryFile | "missing" | "other" {
  if (!isMemoryName(name)) return "other";
  const path = join(folder, name);
  const stats = ifReadable(() => lstatSync(path));
  if (!stats) return "missing";
  return stats.isFile() && stats.size <= LARGEST_FILE ? { name, path, modified: Math.round(stats.mtimeMs) } : "other";
}

export function memoryFiles(folder: string): MemoryFile[] {
  return filesBelow(folder, ".md", DEPTH)
    .map((path) => memoryFile(folder, relative(folder, path)))
    .filter((file) => typeof file === "object");
}

export const readMemory = ({ path }: MemoryFile): string => decodeText(readFileSync(path));

/** Writes a file with the time at which it was last edited, which the agent shows its model as the memory's age. */
export async function writeMemory(path: string, bytes: Buffer, modified: number): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await replaceFile(path, bytes, 0o600);
  await utimes(path, new Date(modified), new Date(modified));
}
