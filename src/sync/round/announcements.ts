// In a large space, `changed` says whose heads moved last, so that a device hears of a save without listing every head.
// It is only a hint. A device lists the heads whenever it cannot tell what it has missed, and before and after each push.
import { randomBytes, toHex } from "../../crypto/sodium.ts";
import type { Table } from "../../database/table.ts";
import { WriterId } from "../../domain/ids.ts";
import { announce, CHANGED_KEY } from "../../space/membership.ts";
import type { Store } from "../../store/contract/store.ts";
import { orUnreadable } from "../log-entry.ts";
import type { SpaceSyncOptions } from "./options.ts";

const [ID_BYTES, WRITER_BYTES] = [8, 16];
/** As many as fit the smallest envelope. */
const MOST_ANNOUNCEMENTS = 10;
/** With fewer logs than this, one listing costs less than reading and writing announcements. */
export const MANY_LOGS = 8;

interface Announcement {
  id: string;
  /** Null if anything may have changed. */
  writer: WriterId | null;
}

const ANYONE = "0".repeat(2 * WRITER_BYTES);
/** The mark that this device may have overwritten another's announcement. It is stored, so that it outlasts a crash. */
const IN_DOUBT = "announcement-in-doubt";

/** Reads and writes `changed` for one device. */
export class Announcements {
  readonly #options: SpaceSyncOptions;
  readonly #done: Table<number>;
  /** What `changed` held when it was last read, the newest first. Empty if it was not read. */
  #latest: Announcement[] = [];
  /** The newest announcement that a complete pull has followed. */
  #heard: string | undefined;
  /** Whether the only doubt is over a write since the last pull, so that the next pull can clear it. */
  #awaitsPull = false;

  constructor(options: SpaceSyncOptions, done: Table<number>) {
    this.#options = options;
    this.#done = done;
  }

  /** Reads `changed`, and returns the writers whose heads have moved since the last pull, or null if it does not tell. */
  async read(store: Store): Promise<WriterId[] | null> {
    const bytes = await store.get(CHANGED_KEY);
    const plain = bytes && orUnreadable(() => this.#options.membership.cipher.open(CHANGED_KEY, bytes));
    this.#latest = plain ? decode(plain) : [{ id: idOf(bytes), writer: null }];
    const heard = this.#latest.findIndex(({ id }) => id === this.#heard);
    const writers = this.#latest.slice(0, heard).map(({ writer }) => writer);
    return heard >= 0 && writers.every((writer) => writer !== null) ? [...new Set(writers)] : null;
  }

  /** Makes the next pull list the heads, and the next announcement say that anything may have changed. */
  forget(): void {
    [this.#latest, this.#heard] = [[], undefined];
  }

  /**
   * Notes a pull that followed `read`. After a write, it shows whether that write overwrote another announcement: whoever
   * was overwritten had moved their head before it, so a head has moved that `announced` does not explain.
   */
  async notePull(announced: WriterId[] | null, found: { moved: WriterId[]; isComplete: boolean }): Promise<void> {
    const isExplained = found.isComplete && found.moved.every((writer) => announced?.includes(writer));
    const isCleared = this.#awaitsPull && isExplained;
    this.#awaitsPull = false;
    this.#heard = found.isComplete ? this.#latest[0]?.id : undefined;
    if (isCleared) await this.#options.database.write([this.#done.delete(IN_DOUBT)]);
  }

  /** Says that this device's head has moved. */
  async write(store: Store): Promise<void> {
    if (this.#latest.length === 0) return announce(store);
    const { membership, writer: own, database } = this.#options;
    const all = [{ id: toHex(randomBytes(ID_BYTES)), writer: own }, ...this.#latest].slice(0, MOST_ANNOUNCEMENTS);
    const plain = Buffer.from(all.map(({ id, writer }) => id + (writer ?? ANYONE)).join(""), "hex");
    if (!(await this.#done.get(IN_DOUBT))) {
      await database.write([this.#done.put(IN_DOUBT, 1)]);
      this.#awaitsPull = true;
    }
    await store.put(CHANGED_KEY, membership.cipher.seal(CHANGED_KEY, plain));
  }

  /** Has every device list the heads, if this one may have overwritten an announcement. */
  async settleDoubt(store: Store): Promise<void> {
    if (!(await this.#done.get(IN_DOUBT))) return;
    await announce(store);
    await this.#options.database.write([this.#done.delete(IN_DOUBT)]);
  }
}

/** The id of a `changed` that names nobody: its first bytes. */
const idOf = (bytes: Uint8Array | null): string =>
  toHex(bytes?.subarray(0, ID_BYTES) ?? Buffer.of()).padEnd(2 * ID_BYTES, "0");

function decode(plain: Uint8Array): Announcement[] {
  const records = toHex(plain).match(new RegExp(`.{${2 * (ID_BYTES + WRITER_BYTES)}}`, "g")) ?? [];
  return records.slice(0, MOST_ANNOUNCEMENTS).map((record) => {
    const [id, writer] = [record.slice(0, 2 * ID_BYTES), record.slice(2 * ID_BYTES)];
    return { id, writer: writer === ANYONE ? null : WriterId.parse(writer) };
  });
}
