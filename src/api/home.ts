import { existsSync, lstatSync, mkdirSync, readFileSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { WaymarkError } from "../domain/errors.ts";

/** A hash of the sources, filled in by the build. */
declare const SOURCE_HASH: string;

type Environment = Readonly<Record<string, string | undefined>>;

/** The folder of the built files. */
export const DIST = import.meta.dirname;

export function installedVersion(): string {
  const { version }: { version: string } = JSON.parse(readFileSync(join(DIST, "..", "package.json"), "utf8"));
  return version;
}

/** Returns the version with a hash of the sources, which tells apart two builds of one version. */
export const installedBuild = (): string => `${installedVersion()}+${SOURCE_HASH}`;

/** Returns the user's home directory. It loads `node:os` only if it must, since every command calls this. */
export const userFolder = (env: Environment): string => env.HOME || process.getBuiltinModule("node:os").homedir();

export function homeFolder(env: Environment): string {
  if (env.WAYMARK_HOME) return resolve(env.WAYMARK_HOME);
  const home = userFolder(env);
  if (process.platform === "darwin") return join(home, "Library", "Application Support", "waymark");
  return join(env.XDG_DATA_HOME || join(home, ".local", "share"), "waymark");
}

/**
 * Returns the path by which hooks and services name Node. Homebrew deletes a version's folder after an upgrade, so there
 * it is the link that Homebrew keeps pointing at the current version.
 */
export function lastingNode(running = process.execPath): string {
  const link = running.replace(/\/Cellar\/([^/]+)\/[^/]+\/bin\/node$/, "/opt/$1/bin/node");
  return link !== running && existsSync(link) ? link : running;
}

export const logFile = (home: string): string => join(home, "logs", "daemon.log");

/** macOS allows 103 bytes, and Linux 107. */
const LONGEST_SOCKET_PATH = 100;

/**
 * Returns the path of the daemon's socket, in a folder that only the owner can enter: in the home folder, or under /tmp
 * if that path is too long for a socket.
 */
export function socketPath(home: string): string {
  const usual = join(home, "run", "daemon.sock");
  if (Buffer.byteLength(usual) <= LONGEST_SOCKET_PATH) return usual;
  const { createHash } = process.getBuiltinModule("node:crypto");
  const path = `/tmp/waymark-${process.getuid?.()}/${createHash("sha256").update(canonical(home)).digest("hex").slice(0, 32)}.sock`;
  const folder = dirname(path);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const stats = lstatSync(folder);
  if (stats.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0) return path;
  throw new WaymarkError(
    "bad-home",
    `${folder} is not a private folder of yours`,
    "remove it, or give WAYMARK_HOME a shorter path",
  );
}

/**
 * Resolves the symlinks in a path that may not exist yet, so that a folder has one name before and after it is made.
 * The system's own call also gives the disk's spelling where case is ignored.
 */
function canonical(path: string): string {
  return existsSync(path) ? realpathSync.native(path) : join(canonical(dirname(path)), basename(path));
}
