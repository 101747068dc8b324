// Tool outputs that an agent keeps in a folder of their conversation, and names by path in the transcript.
import { lstatSync } from "node:fs";
import { join, relative } from "node:path";
import { SIDE, type StoredFile } from "../contract/adapter.ts";
import { filesBelow, ifReadable, isSafeId } from "./folders.ts";

const OUTPUTS = `${SIDE}tool-results/`;
/** A larger file stays behind, so that a few of them cannot take a conversation over its limit. */
const LARGEST_FILE = 64 * 1024 * 1024;
/** The start of an absolute path inside a JSON string. A space belongs to it unless another path follows. */
const PATH_START = String.raw`(?<=^|[\s'\x60(=]|\\[nrt"])/(?:[^\s"\\]| (?!/)){0,1024}?`;

/** Matches an absolute path from its start up to `ending`, a pattern, whatever the home folder of its device was. */
export const pathEndingIn = (ending: string): RegExp => new RegExp(PATH_START + ending, "g");

/** Whether a side file can be saved. A symlink cannot, since it could lead to anything. */
export function isSavable(path: string): boolean {
  const stats = ifReadable(() => lstatSync(path));
  return stats?.isFile() ? stats.size <= LARGEST_FILE : false;
}

/** The parts of an output's path inside its folder, or null if `name` is not a tool's output. */
function partsOf(name: string): string[] | null {
  const parts = name.slice(OUTPUTS.length).split("/");
  const isOutput = name.startsWith(OUTPUTS) && parts.length <= 2 && parts.every(isSafeId);
  // A hook's output is among the instructions, which stay on their device.
  return isOutput && !parts[0]?.startsWith("hook-") ? parts : null;
}

export function outputsIn(folder: string): { name: string; path: string }[] {
  return filesBelow(folder, "", 1)
    .sort()
    .map((path) => ({ name: OUTPUTS + relative(folder, path), path }))
    .filter(({ name, path }) => partsOf(name) && isSavable(path));
}

export function isOutputMentioned(name: string, transcripts: readonly Buffer[]): boolean {
  const word = partsOf(name)?.[0];
  return word !== undefined && transcripts.some((bytes) => bytes.includes(word));
}

/** The path in `folder` of each stored output, by its name. */
export function outputPaths(folder: string, files: readonly StoredFile[]): Map<string, string> {
  const paths = new Map<string, string>();
  for (const { name } of files) {
    const parts = partsOf(name);
    if (parts) paths.set(name, join(folder, ...parts));
  }
  return paths;
}
