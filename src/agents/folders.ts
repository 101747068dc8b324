import { type Dirent, readdirSync } from "node:fs";
import { isAbsolute, join, relative, sep } from "node:path";
import { codeOf, isMissing, WaymarkError } from "../domain/errors.ts";
import type { Environment } from "./adapter.ts";

/** The variables that say where the agents keep their files. */
export const AGENT_VARIABLES: readonly string[] = [
  "HOME",
  "CLAUDE_CONFIG_DIR",
  "CODEX_HOME",
  "PI_CODING_AGENT_DIR",
  "PI_CODING_AGENT_SESSION_DIR",
  "GEMINI_CLI_HOME",
  "QWEN_HOME",
  "QWEN_RUNTIME_DIR",
];

export function userHome(env: Environment): string {
  if (env.HOME) return env.HOME;
  throw new WaymarkError("no-home", "HOME is not set, so the agents' folders are unknown", "set HOME and try again");
}

/** The folder that `variable` names, or null if it is not set. */
export function folderIn(env: Environment, variable: string): string | null {
  const value = env[variable];
  if (!value) return null;
  if (value === "~" || value.startsWith("~/")) return join(userHome(env), value.slice(1));
  if (isAbsolute(value)) return value;
  throw new WaymarkError("no-home", `${variable} is the relative path ${value}`, "set it to an absolute path");
}

/** For searches: a file that has gone, or that this user may not read, is not a conversation of theirs. */
export function ifReadable<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isMissing(error) || ["EACCES", "EPERM", "EISDIR", "ELOOP"].includes(codeOf(error) ?? "")) return null;
    throw error;
  }
}

// These searches run at every save and touch many small things, for which the thread pool is several times slower.
function list(folder: string): Dirent[] {
  return ifReadable(() => readdirSync(folder, { withFileTypes: true })) ?? [];
}

/** Leaves out symlinks, which could lead to anything. */
export function filesIn(folder: string, suffix: string): string[] {
  return list(folder)
    .filter((entry) => entry.isFile() && entry.name.endsWith(suffix))
    .map((entry) => folder + sep + entry.name);
}

export function foldersIn(folder: string, prefix = ""): string[] {
  return list(folder)
    .filter((entry) => !entry.isFile() && entry.name.startsWith(prefix))
    .map((entry) => folder + sep + entry.name);
}

export function filesBelow(folder: string, suffix: string, depth: number): string[] {
  const deeper = depth > 0 ? foldersIn(folder).flatMap((inner) => filesBelow(inner, suffix, depth - 1)) : [];
  return [...filesIn(folder, suffix), ...deeper];
}

/** `path` relative to `root` ("" for the root itself), or null if it lies outside. */
export function within(root: string, path: string): string | null {
  if (!isAbsolute(path)) return null;
  const inner = relative(root, path);
  return inner === ".." || inner.startsWith(`..${sep}`) || isAbsolute(inner) ? null : inner;
}

/** How Claude Code and Qwen Code name a directory's folder. Different directories can share one. */
export function dashed(path: string): string {
  return path.replace(/[^a-zA-Z0-9]/g, "-");
}
