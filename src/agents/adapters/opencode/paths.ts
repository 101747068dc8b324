// Where opencode and its mirrors are. A mirror's path names its database and its session, so a hook needs to give no more.
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import type { Environment } from "../../contract/adapter.ts";
import { isSafeId, userHome } from "../../files/folders.ts";

/** The mirrors' folder is named like the database, with this added. */
export const FOLDER_SUFFIX = "-waymark";

export interface SessionAddress {
  database: string;
  id: string;
}

function xdgFolder(env: Environment, variable: string, usual: string): string {
  const value = env[variable];
  return join(value && isAbsolute(value) ? value : join(userHome(env), usual), "opencode");
}

export const configFolder = (env: Environment): string => xdgFolder(env, "XDG_CONFIG_HOME", ".config");

export const databaseOf = (env: Environment): string =>
  resolve(xdgFolder(env, "XDG_DATA_HOME", ".local/share"), env.OPENCODE_DB || "opencode.db");

export const mirrorFolder = (database: string): string => database + FOLDER_SUFFIX;
export const importFolder = (database: string): string => join(mirrorFolder(database), "imports");
export const childFolder = ({ database, id }: SessionAddress): string => join(mirrorFolder(database), id);
export const mirrorPath = (session: SessionAddress): string => `${childFolder(session)}.jsonl`;
export const importPath = ({ database, id }: SessionAddress): string => join(importFolder(database), `${id}.json`);

export const isSessionId = (id: string): boolean => id.startsWith("ses") && isSafeId(id);

/** The session that a path is the mirror of, or null if it is no mirror's. */
export function addressOf(path: string): SessionAddress | null {
  const [folder, id] = [dirname(path), basename(path, ".jsonl")];
  const isMirror = path.endsWith(".jsonl") && folder.endsWith(FOLDER_SUFFIX) && isSessionId(id);
  return isMirror ? { database: folder.slice(0, -FOLDER_SUFFIX.length), id } : null;
}
