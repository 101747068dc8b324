// Keeps the mirrors in step with the database. While that is unchanged, or absent, this opens nothing.
import { existsSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { LRUCache } from "lru-cache";
import { atMost } from "../../../runtime/cache-size.ts";
import { filesIn } from "../../files/folders.ts";
import { reading, type Session, type Snapshot, stampOf } from "./database.ts";
import { ensureStub, fillMirror } from "./mirror.ts";
import {
  addressOf,
  childFolder,
  importFolder,
  importPath,
  mirrorFolder,
  mirrorPath,
  type SessionAddress,
} from "./paths.ts";

/** Each workspace's mirrors, as of a stamp of the database. */
const listings = new LRUCache<string, { stamp: string; paths: string[] }>(atMost(1000));
/** The stamp of the database at which each mirror was last filled, and the mirror's size then. */
const filled = new LRUCache<string, string>(atMost(100_000));

/** Whether an import has yet to finish. Until then the database may have only some of the mirror's messages. */
function isImporting(address: SessionAddress, { created, updated }: Session): boolean {
  if (!existsSync(importPath(address))) return false;
  if (updated === created) return true;
  // The user has imported it by hand, and gone on.
  rmSync(importPath(address), { force: true });
  return false;
}

function fillFamily(snapshot: Snapshot, address: SessionAddress, [top, ...children]: readonly Session[]): void {
  if (!top || isImporting(address, top)) return;
  for (const child of children) fillMirror(snapshot, child, join(childFolder(address), `${child.id}.jsonl`), top.id);
  fillMirror(snapshot, top, mirrorPath(address), top.id);
}

/** Removes a mirror, its children's and its import file. */
export function removeMirror(path: string): void {
  const address = addressOf(path);
  if (!address) return;
  for (const own of [path, childFolder(address), importPath(address)]) rmSync(own, { recursive: true, force: true });
  listings.clear();
}

/** Brings the mirror at `path` up to date, or removes it if its session was deleted. It ignores any other path. */
export function refreshMirror(path: string): void {
  const address = addressOf(path);
  if (!address) return;
  const stamp = stampOf(address.database);
  const state = (): string => `${stamp} ${statSync(path, { throwIfNoEntry: false })?.size}`;
  if (stamp !== null && filled.get(path) === state()) return;
  // Look before reading: an import that ends in between removes its file.
  const isWaiting = existsSync(importPath(address));
  const exists = reading(address.database, (snapshot) => {
    const family = snapshot.family(address.id);
    fillFamily(snapshot, address, family);
    return family.length > 0;
  });
  if (exists === false && !isWaiting) removeMirror(path);
  filled.set(path, state());
}

/** Gives each session below `root` at least a stub, updates the other mirrors, and removes those of deleted sessions. */
function listSessions(database: string, root: string): string[] {
  // A rebuild writes its import file before its transcript, and an import removes that file last. Hence this order.
  const mirrors = filesIn(mirrorFolder(database), ".jsonl");
  const waiting = new Set(waitingIn(database));
  const found = reading(database, (snapshot) => {
    const sessions = snapshot.sessionsIn(root);
    const parents = new Set(sessions.map(({ parent }) => parent));
    const paths = sessions
      .filter(({ parent }) => parent === null)
      .map((session) => {
        const address = { database, id: session.id };
        const path = mirrorPath(address);
        if (!ensureStub(session, path, session.id))
          fillFamily(snapshot, address, parents.has(session.id) ? snapshot.family(session.id) : [session]);
        return path;
      });
    return { paths, ids: new Set(snapshot.sessionIds()) };
  });
  for (const path of mirrors) if (!found?.ids.has(basename(path, ".jsonl")) && !waiting.has(path)) removeMirror(path);
  return found?.paths ?? [];
}

/** The rebuilt transcripts that opencode has yet to import. */
const waitingIn = (database: string): string[] =>
  filesIn(importFolder(database), ".json").map((path) => mirrorPath({ database, id: basename(path, ".json") }));

/** Lists the mirrors of the sessions below `root`, and all that wait to be imported. */
export function mirrorsIn(database: string, root: string): string[] {
  const waiting = waitingIn(database);
  const [key, stamp] = [`${database}\0${root}`, stampOf(database)];
  const known = listings.get(key);
  const isCurrent = known?.stamp === stamp && (known.paths.length === 0 || existsSync(mirrorFolder(database)));
  const paths = isCurrent ? known.paths : listSessions(database, root);
  if (stamp !== null) listings.set(key, { stamp, paths });
  return [...new Set([...paths, ...waiting])];
}
