import { deflateRawSync } from "node:zlib";
import { DAY } from "../runtime/durations.ts";
import { digest, type Entry, entryOf, entryOfMessage } from "./entries.ts";
import { IDS_PER_DAY, type IndexFile, unusable } from "./index-file.ts";
import { type Restart, readStretch, type Stretch } from "./threads.ts";
import { columnsOf } from "./words.ts";

export interface SessionKey {
  space: string;
  session: string;
}

/** A surviving checkpoint. `wording` is its title, description and labels. */
export interface Listed {
  id: string;
  time: number;
  agent: string | null;
  wording: string[];
}

type Step = "waiting" | "done" | "unreadable";

/** How far a checkpoint is indexed. `n` names it in later calls. */
export interface Progress {
  n: number;
  id: string;
  context: Step;
  paths: Step;
}

export interface Thread {
  checkpoint: number;
  conversation: string;
  subagent: string | null;
}

/** `before` is a digest of the chunks before the restart, which must be unchanged for it to hold. */
export interface Bookmark {
  restart: Restart;
  before: string;
}

interface Holder {
  n: number;
  session: number;
  id: string;
  place: number;
  time: number;
}

type About = { agent: string | null } & Partial<Omit<Thread, "checkpoint">>;

const LAST_DAY = 2 ** 20;
const threadName = ({ conversation, subagent }: Thread): string => `${conversation}/${subagent ?? ""}`;

/** Makes every change to the index. Each method is one transaction, and can be repeated after a crash. */
export class Writer {
  readonly #file: IndexFile;

  constructor(file: IndexFile) {
    this.#file = file;
  }

  /** Forgets every session but these. Returns whether the index has only just been made, and so has none of them. */
  keepOnly(kept: SessionKey[]): boolean {
    const { isNew } = this.#file;
    this.#file.isNew = false;
    const keys = new Set(kept.map(({ space, session }) => `${space}/${session}`));
    this.#forgetSessions(({ space, session }) => !keys.has(`${space}/${session}`));
    return isNew;
  }

  /** Lists the sessions that were indexed whole, each with the version of its timeline then. */
  finished(): (SessionKey & { version: string })[] {
    return this.#file.rows("SELECT space, id AS session, version FROM sessions WHERE version IS NOT NULL");
  }

  finish({ space, session }: SessionKey, version: string): void {
    this.#file.run("UPDATE sessions SET version = ? WHERE space = ? AND id = ?", version, space, session);
  }

  forget(id: string): void {
    this.#refuseIfNew();
    this.#forgetSessions(({ session }) => session === id);
  }

  /** Takes a session's checkpoints, oldest first, indexes their titles, and forgets any others. Returns what is undone. */
  list({ space, session: id }: SessionKey, about: { name: string; time: number }, listed: Listed[]): Progress[] {
    const file = this.#file;
    this.#refuseIfNew();
    const undone = file.transaction(() => {
      file.run("INSERT OR IGNORE INTO sessions (space, id) VALUES (?, ?)", space, id);
      const session = file.row<{ n: number }>("SELECT n FROM sessions WHERE space = ? AND id = ?", space, id)?.n ?? 0;
      const itself = { n: 0, session, id, place: 0, time: about.time };
      this.#put(itself, { agent: null }, entryOf("session", digest(id), [about.name]));
      const rows = file.rows<Holder & { wording: string }>("SELECT * FROM checkpoints WHERE session = ?", session);
      const known = new Map(rows.map((row) => [row.id, row]));
      for (const [place, checkpoint] of listed.entries()) {
        const [row, wording] = [known.get(checkpoint.id), digest(checkpoint.wording)];
        known.delete(checkpoint.id);
        if (row?.place !== place || row.wording !== wording) this.#putCheckpoint(session, place, checkpoint, wording);
      }
      if (known.size > 0) this.#forgetCheckpoints(session, [...known.values()]);
      return file.rows<Progress>(
        `SELECT n, id, context, paths FROM checkpoints
         WHERE session = ? AND (context != 'done' OR paths != 'done') ORDER BY place`,
        session,
      );
    });
    this.#scrubIfDue();
    return undone;
  }

  /** Returns a thread's bookmark, if it was made at this checkpoint or an earlier one. */
  bookmark(thread: Thread): Bookmark | null {
    const { session, place } = this.#holder(thread.checkpoint);
    const row = this.#file.row<{ bookmark: string }>(
      `SELECT bookmark FROM bookmarks JOIN checkpoints ON n = bookmark ->> 'checkpoint'
       WHERE bookmarks.session = ? AND thread = ? AND place <= ?`,
      session,
      threadName(thread),
      place,
    );
    return row ? JSON.parse(row.bookmark) : null;
  }

  /** Indexes the messages of a stretch. `ids` names all of the thread's chunks. False if it needs the whole thread. */
  addMessages(thread: Thread, stretch: Stretch, ids: string[]): boolean {
    const read = readStretch(stretch);
    if (!read) return false;
    const { messages, restart } = read;
    const { agent, root } = stretch.origin;
    this.#file.transaction(() => {
      const holder = this.#holder(thread.checkpoint);
      for (const message of messages) {
        const entry = !message.copied && entryOfMessage(message, root, `${holder.session}/${threadName(thread)}`);
        if (entry) this.#put(holder, { ...thread, agent }, entry);
      }
      if (!restart) return;
      const bookmark = JSON.stringify({ restart, before: digest(ids.slice(0, restart.chunk)), checkpoint: holder.n });
      this.#file.run("INSERT OR REPLACE INTO bookmarks VALUES (?, ?, ?)", holder.session, threadName(thread), bookmark);
    });
    return true;
  }

  /** Indexes the remarks of a checkpoint's hand-off note, which completes its context. */
  finishContext(checkpoint: number, agent: string | null, remarks: string[], step: Step): void {
    this.#file.transaction(() => {
      const holder = this.#holder(checkpoint);
      for (const remark of remarks)
        this.#put(holder, { agent }, entryOf("handoff", digest(holder.session, remark), [remark]));
      this.#file.run("UPDATE checkpoints SET context = ? WHERE n = ?", step, checkpoint);
    });
  }

  addPaths(checkpoint: number, agent: string | null, paths: string[]): void {
    this.#file.transaction(() => {
      const holder = this.#holder(checkpoint);
      this.#put(holder, { agent }, entryOf("files", digest("files", holder.id), paths));
      this.#file.run("UPDATE checkpoints SET paths = 'done' WHERE n = ?", checkpoint);
    });
  }

  /** The daemon still takes the other sessions for indexed, and must hear that they are gone. */
  #refuseIfNew(): void {
    if (this.#file.isNew) throw unusable("was emptied");
  }

  #holder(n: number): Holder {
    const holder = this.#file.row<Holder>("SELECT * FROM checkpoints WHERE n = ?", n);
    if (holder) return holder;
    throw new Error("the checkpoint has left the search index");
  }

  #putCheckpoint(session: number, place: number, { id, time, agent, wording }: Listed, mark: string): void {
    const file = this.#file;
    const [find, key] = ["SELECT n, wording FROM checkpoints WHERE session = ? AND id = ?", digest("title", id)];
    file.run("INSERT OR IGNORE INTO checkpoints (session, id, time) VALUES (?, ?, ?)", session, id, time);
    const { n = 0, wording: old } = file.row<{ n: number; wording: string | null }>(find, session, id) ?? {};
    file.run("UPDATE checkpoints SET place = ?, wording = ? WHERE n = ?", place, mark, n);
    if (old === mark) return;
    if (old) this.#delete("session = ? AND key = ?", session, key);
    this.#put({ n, session, id, place, time }, { agent }, entryOf("title", key, wording));
  }

  /** Adds an entry. One that is known is replaced only by a fuller form, or by the same form in an earlier checkpoint. */
  #put(holder: Holder, { agent, conversation = undefined, subagent = null }: About, entry: Entry): void {
    const file = this.#file;
    const { key, role, prose, detail, message, size } = entry;
    if (prose.length + detail.length === 0) return;
    const known = file.row<{ id: number; size: number; place: number | null }>(
      `SELECT entries.id, size, place FROM entries LEFT JOIN checkpoints ON n = checkpoint
       WHERE entries.session = ? AND key = ?`,
      holder.session,
      key,
    );
    if (known && (known.size > size || (known.size === size && (known.place ?? 0) <= holder.place))) return;
    if (known) this.#delete("id = ?", known.id);
    const time = entry.time ?? holder.time;
    const first = Math.min(Math.max(0, Math.floor(time / DAY)), LAST_DAY) * IDS_PER_DAY;
    const last = "SELECT id FROM entries WHERE id >= ? AND id < ? ORDER BY id DESC LIMIT 1";
    const id = (file.row<{ id: number }>(last, first, first + IDS_PER_DAY)?.id ?? first) + 1;
    const columns = [holder.session, holder.n, key, role, agent, conversation ?? null, subagent, message, time, size];
    file.run("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", id, ...columns);
    file.run("INSERT INTO bodies VALUES (?, ?)", id, deflateRawSync([...prose, ...detail].join("\n"), { level: 1 }));
    file.run(
      "INSERT INTO words (rowid, prose, prose_pieces, detail, detail_pieces) VALUES (?, ?, ?, ?, ?)",
      id,
      ...columnsOf(prose),
      ...columnsOf(detail),
    );
  }

  #delete(where: string, ...values: (string | number)[]): void {
    const ids = `SELECT id FROM entries WHERE ${where}`;
    this.#file.run(`DELETE FROM words WHERE rowid IN (${ids})`, ...values);
    this.#file.run(`DELETE FROM bodies WHERE id IN (${ids})`, ...values);
    this.#file.run(`DELETE FROM entries WHERE ${where}`, ...values);
  }

  /** Another checkpoint may hold some of what these held first, so the others' contexts are then read again. */
  #forgetCheckpoints(session: number, gone: Holder[]): void {
    const file = this.#file;
    const list = JSON.stringify(gone.map(({ n }) => n));
    const theirs = "session = ? AND checkpoint IN (SELECT value FROM json_each(?))";
    if (file.row(`SELECT 1 FROM entries WHERE ${theirs} AND role NOT IN ('title', 'files') LIMIT 1`, session, list))
      file.run("UPDATE checkpoints SET context = 'waiting' WHERE session = ?", session);
    this.#delete(theirs, session, list);
    file.run("DELETE FROM checkpoints WHERE n IN (SELECT value FROM json_each(?))", list);
    file.run("DELETE FROM bookmarks WHERE session = ?", session);
    file.run("INSERT OR IGNORE INTO scrubs VALUES (1)");
  }

  #forgetSessions(isGone: (key: SessionKey) => boolean): void {
    const file = this.#file;
    for (const { n } of file.rows<SessionKey & Holder>("SELECT n, space, id AS session FROM sessions").filter(isGone))
      file.transaction(() => {
        this.#delete("session = ?", n);
        for (const table of ["checkpoints", "bookmarks"]) file.run(`DELETE FROM ${table} WHERE session = ?`, n);
        file.run("DELETE FROM sessions WHERE n = ?", n);
        file.run("INSERT OR IGNORE INTO scrubs VALUES (1)");
      });
    this.#scrubIfDue();
  }

  /** FTS5 only marks a deleted entry, and the log keeps old pages. The row in `scrubs` stays until neither has any. */
  #scrubIfDue(): void {
    const file = this.#file;
    if (!file.row("SELECT 1 FROM scrubs")) return;
    file.run("INSERT INTO words (words) VALUES ('optimize')");
    if (file.row<{ busy: number }>("PRAGMA wal_checkpoint(TRUNCATE)")?.busy === 0) file.run("DELETE FROM scrubs");
  }
}
