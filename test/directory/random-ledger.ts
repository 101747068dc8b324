// The model behind the random commands. Every content that a user writes has a mark of its own, and the model follows
// the marks: `Debts` those that Waymark took off a disk, and `StoreReader` those that reached a store.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { readStore } from "../trust/reader.ts";

/** A mark reads `bytes-12-` on disk, and `olgrf-12-` once the project's git filter has encrypted it. */
export const markText = (mark) => `bytes-${mark}-`;
export const marksIn = (text, spelling = "bytes|olgrf") =>
  [...text.matchAll(new RegExp(`(?:${spelling})-(\\d+)-`, "g"))].map(([, mark]) => Number(mark));

/** Decrypts a store again and again, and remembers all that it has ever held. */
export class StoreReader {
  #opened = new Set();
  #texts = [];

  /** `clone` is a repository with the anchor, for the reader alone. */
  constructor(url, phrase, clone) {
    Object.assign(this, { url, secret: fromPhrase(phrase), clone });
  }

  read() {
    const git = (args, input) => execFileSync("git", args, { cwd: this.clone, input, stdio: "pipe" });
    if (!existsSync(join(this.url, "heads"))) return "";
    // The reader lists this folder, which a store gets with its first upload.
    mkdirSync(join(this.url, "blobs"), { recursive: true });
    let packs = [];
    for (const plain of readStore(this.url, this.secret).plainTexts()) {
      const text = plain.toString("latin1");
      if (this.#opened.has(text)) continue;
      this.#opened.add(text);
      if (text.startsWith("PACK")) packs.push(plain);
      else this.#texts.push(text);
    }
    const fails = (pack) => {
      try {
        return git(["unpack-objects", "-q"], pack) === null;
      } catch {
        return true;
      }
    };
    while (packs.length > 0) {
      const waiting = packs.filter(fails);
      if (waiting.length === packs.length) throw new Error("a pack builds on an object that was never in the store");
      packs = waiting;
    }
    return [...this.#texts, git(["cat-file", "--batch", "--batch-all-objects"]).toString("latin1")].join("\n");
  }
}

/** What the users did on purpose, which is all that can excuse a loss. */
export class History {
  /** Who erased each erased session. */
  erasedBy = new Map();
  /** Each checkpoint's `{ session, author, marks }`. */
  checkpoints = new Map();
  /** The checkpoints and WIP captures that are dropped now. */
  dropped = new Set();
  /** The checkpoints that were dropped when an admin or their author ran `gc --grace-days 0`. */
  collected = new Set();

  /** Says why a checkpoint or capture need not hold a debt's bytes any more, or returns null. */
  excuse(user, debt, { id, kind, session }) {
    const eraser = this.erasedBy.get(session);
    const isErased = ({ author }) => eraser === author || eraser?.isAdmin;
    if (kind === "checkpoint") {
      if (isErased(this.checkpoints.get(id))) return "saved in a session that was erased";
      return this.collected.has(id) ? "saved, dropped and collected" : null;
    }
    if (this.dropped.has(id)) return "in a capture that its owner dropped";
    if (!eraser || debt.outlivesErase === id) return null;
    if (eraser === user && debt.outlivesOwnErase !== id) return "unsaved in a session that its owner erased";
    const saved = [...this.checkpoints.values()].some(
      (one) => one.session === session && isErased(one) && one.marks.has(debt.mark),
    );
    return saved ? "saved in a session that was erased" : null;
  }
}

/** The bytes that Waymark has taken off one user's disk, and where commands find them. */
export class Debts {
  /** By mark: `{ mark, path, holders }`. */
  open = new Map();
  #files = new Map();

  constructor(user, history, count) {
    Object.assign(this, { user, history, count });
  }

  add(debt) {
    this.count("taken off a disk");
    this.open.set(debt.mark, { ...debt, holders: null });
  }

  /** Forgets what was read, after a command that may have deleted objects. */
  readAfresh() {
    this.#files.clear();
  }

  /** Lists the checkpoints and WIP captures. `auto` captures expire, so they do not count. */
  async points() {
    const { api } = this.user;
    const points = new Map();
    for (const { id: session } of await api.sessions({ all: true }))
      for (const { id, kind } of await api.log({ session, cwd: "/" })) points.set(id, { id, kind, session });
    for (const { id, kind } of await this.user.log())
      if (kind === "wip" && !points.has(id)) points.set(id, { id, kind });
    return [...points.values()];
  }

  /** A capture that outlived its session is read on top of the disk, so what it shows cannot be cached. */
  async marksAt({ id, session }, path) {
    const key = `${id} ${path}`;
    if (session && this.#files.has(key)) return this.#files.get(key);
    const { base64 } = await this.user.api
      .file({ ref: id, path, ...(session && { session, cwd: "/" }) })
      .catch((error) => {
        if (error.code === "unknown-path" || this.history.collected.has(id)) return { base64: "" };
        throw error;
      });
    this.#files.set(key, marksIn(Buffer.from(base64, "base64").toString()));
    return this.#files.get(key);
  }

  /** Throws unless each debt can be paid, or all that held its bytes has an excuse. */
  async check() {
    const { user, history } = this;
    if (this.open.size === 0) return;
    const [points, inSession] = [await this.points(), (await user.session()) !== undefined];
    for (const debt of this.open.values()) {
      const holders = [];
      for (const point of points) {
        // `file` needs an open session to read a capture that has lost its own. Until then it is taken on trust.
        if (!point.session && !inSession) holders.push(...(debt.holders ?? []).filter(({ id }) => id === point.id));
        else if ((await this.marksAt(point, debt.path)).includes(debt.mark)) holders.push(point);
      }
      const gone = (debt.holders ?? []).filter((old) => !holders.some(({ id }) => id === old.id));
      const excuses = gone.map((old) => history.excuse(user, debt, old));
      // A dropped checkpoint still counts. It is undropped and read at the end.
      holders.push(...gone.filter(({ id }, at) => !excuses[at] && history.dropped.has(id)));
      debt.holders = holders;
      if (holders.length > 0) continue;
      if (excuses.length === 0 || excuses.includes(null))
        throw new Error(
          `LOST: no command gives ${user.name} ${markText(debt.mark)} of ${debt.path}; it was in ${JSON.stringify(gone)}`,
        );
      this.count(`excused: ${excuses[0]}`);
      this.open.delete(debt.mark);
    }
  }
}
