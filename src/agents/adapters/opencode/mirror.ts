// Brings one mirror up to date. It only appends, so a save reads and stores only what is new. A mirror's time is that of
// its session's last change. Nothing is flushed, as whatever a crash loses is read from the database again.
import { createHash } from "node:crypto";
import {
  appendFileSync,
  mkdirSync,
  readFileSync,
  type Stats,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { LRUCache } from "lru-cache";
import { atMost } from "../../../runtime/cache-size.ts";
import { firstInFile, linesOf } from "../../files/jsonl.ts";
import type { Session, Snapshot } from "./database.ts";
import { Header, lineOf, liveMessages, undoRecord } from "./records.ts";
import { countFinished, headerLine, messagesOf } from "./session-records.ts";

/** This many of the last messages are compared again, since opencode writes a message in several steps. */
const RECHECKED = 2;
const BATCH_LENGTH = 1024 * 1024;

interface Mirrored {
  id: string;
  hash: string;
}

/** What each mirror held when it had this `file` stamp. Without an entry, the mirror is read once. */
const contents = new LRUCache<string, { file: string; messages: Mirrored[] }>(atMost(64));
/** The stamps of each mirror and of its session, from when they last agreed. */
const agreed = new LRUCache<string, string>(atMost(100_000));

const hashOf = (line: string | Buffer): string => createHash("sha1").update(line).digest("base64url");
const fileStamp = ({ ino, size, birthtimeMs }: Stats): string => `${ino} ${size} ${birthtimeMs}`;
const stamps = (stats: Stats, { active, last, revert }: Session): string =>
  `${fileStamp(stats)} ${active} ${last} ${revert?.slice(0, 200)}`;

function setTime(path: string, time: number): void {
  utimesSync(path, new Date(time), new Date(time));
}

function mirroredIn(path: string): Mirrored[] {
  const known = contents.get(path);
  contents.delete(path);
  if (known?.file === fileStamp(statSync(path))) return known.messages;
  const all = readFileSync(path);
  const bytes = all.subarray(0, all.lastIndexOf("\n") + 1);
  if (bytes.length < all.length) truncateSync(path, bytes.length);
  return liveMessages(linesOf(bytes), ({ id }, from, to) => ({ id, hash: hashOf(bytes.subarray(from, to)) }));
}

/** Appends what the mirror lacks. Returns whether the session is now more than what was imported. */
function append(snapshot: Snapshot, session: Session, path: string): boolean {
  const messages = mirroredIn(path);
  const stored = messagesOf(snapshot, session);
  const { ids, imported, record } = stored;
  const differing = messages.findIndex(({ id }, at) => ids[at] !== id);
  let same = differing < 0 ? messages.length : differing;
  // Imported messages are not compared: the database has them with this device's settings.
  for (let at = Math.max(imported, same - RECHECKED); at < same; at++)
    if (hashOf(lineOf(record(at))) !== messages[at]?.hash) same = at;
  const [undone] = messages.splice(same);
  let batch = undone ? lineOf(undoRecord(undone.id)) : "";
  for (let at = same, finished = countFinished(stored); at < finished; at++) {
    const message = record(at);
    const line = lineOf(message);
    messages.push({ id: message.id, hash: hashOf(line) });
    batch += line;
    if (batch.length < BATCH_LENGTH) continue;
    appendFileSync(path, batch);
    batch = "";
  }
  if (batch !== "") appendFileSync(path, batch);
  contents.set(path, { file: fileStamp(statSync(path)), messages });
  return ids.length > imported;
}

/** Writes a stub unless the session has a mirror. Returns whether a stub is what it has. */
export function ensureStub(session: Session, path: string, top: string): boolean {
  const header = headerLine(session, top);
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && stats.size > Buffer.byteLength(header)) return false;
  if (stats?.size !== Buffer.byteLength(header)) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, header, { mode: 0o600 });
  }
  if (Math.round(stats?.mtimeMs ?? 0) !== session.active) setTime(path, session.active);
  return true;
}

/** Makes the mirror at `path` hold the session's finished messages. `top` is the conversation that it belongs to. */
export function fillMirror(snapshot: Snapshot, session: Session, path: string, top: string): void {
  const isStub = ensureStub(session, path, top);
  const before = statSync(path);
  const known = agreed.get(path);
  if (
    known === undefined ? !isStub && Math.round(before.mtimeMs) === session.active : known === stamps(before, session)
  )
    return;
  // opencode can move a session to another directory.
  if (firstInFile(path, (record) => Header.safeParse(record).data?.cwd ?? null) !== session.directory)
    writeFileSync(path, headerLine(session, top));
  const isUsed = append(snapshot, session, path);
  const after = statSync(path);
  // A rebuilt transcript keeps its time until it is used, which is how Waymark knows that it may reuse or remove it.
  if (isUsed || after.size !== before.size) setTime(path, session.active);
  agreed.set(path, stamps(after, session));
}
