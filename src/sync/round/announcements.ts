// In a large space, `changed` says whose heads moved last, so that a device hears of a save without listing every head.
// It is only a hint. A device lists the heads whenever it cannot tell what it has missed, and before and after each push.
import { randomBytes, toHex } from "../../crypto/sodium.ts";
import { WriterId } from "../../domain/ids.ts";
import { announce, CHANGED_KEY, type Membership } from "../../space/membership.ts";
import type { Store } from "../../store/contract/store.ts";
import { orUnreadable } from "../log-entry.ts";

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

/** Reads and writes `changed` for one device. */
export class Announcements {
  readonly #membership: Membership;
  readonly #writer: WriterId;
  /** What `changed` held when it was last read, the newest first. Empty if it was not read. */
  #latest: Announcement[] = [];
  /** The newest announcement that a complete pull has followed. */
  #heard: string | undefined;
  /** Whether this device has added an announcement since its last pull. */
  #hasWritten = false;

  constructor(membership: Membership, writer: WriterId) {
    this.#membership = membership;
    this.#writer = writer;
  }

  /** Reads `changed`, and returns the writers whose heads have moved since the last pull, or null if it does not tell. */
  async read(store: Store): Promise<WriterId[] | null> {
    const bytes = await store.get(CHANGED_KEY);
    const plain = bytes && orUnreadable(() => this.#membership.cipher.open(CHANGED_KEY, bytes));
    this.#latest = plain
      ? decode(plain)
      : [
          {
            id: toHex(bytes ?? Buffer.of())
              .slice(0, 2 * ID_BYTES)
              .padEnd(2 * ID_BYTES, "0"),
            writer: null,
          },
        ];
    const heard = this.#latest.findIndex(({ id }) => id === this.#heard);
    const writers = this.#latest.slice(0, heard).map(({ writer }) => writer);
    return heard >= 0 && writers.every((writer) => writer !== null) ? [...new Set(writers)] : null;
  }

  /** Makes the next pull list the heads, and the next announcement say that anything may have changed. */
  forget(): void {
    [this.#latest, this.#heard] = [[], undefined];
  }

  /**
   * Notes a pull that followed `read`, and returns whether this device owes the others a plain announcement. It does if
   * it may have overwritten one: it has just written, and found a moved head that `announced` does not explain. Whoever was
   * overwritten had moved their head before that write, so the listing after it shows that. Every pull checks the chain.
   */
  notePull(announced: WriterId[] | null, found: { moved: WriterId[]; isComplete: boolean }): boolean {
    const isExplained = found.isComplete && found.moved.every((writer) => announced?.includes(writer));
    const owes = this.#hasWritten && !isExplained;
    this.#hasWritten = false;
    this.#heard = found.isComplete ? this.#latest[0]?.id : undefined;
    return owes;
  }

  /** Says that this device's head has moved. */
  async write(store: Store): Promise<void> {
    if (this.#latest.length === 0) return announce(store);
    const all = [{ id: toHex(randomBytes(ID_BYTES)), writer: this.#writer }, ...this.#latest].slice(
      0,
      MOST_ANNOUNCEMENTS,
    );
    const plain = Buffer.from(all.map(({ id, writer }) => id + (writer ?? ANYONE)).join(""), "hex");
    this.#hasWritten = true;
    await store.put(CHANGED_KEY, this.#membership.cipher.seal(CHANGED_KEY, plain));
  }
}

function decode(plain: Uint8Array): Announcement[] {
  const records = toHex(plain).match(new RegExp(`.{${2 * (ID_BYTES + WRITER_BYTES)}}`, "g")) ?? [];
  return records.slice(0, MOST_ANNOUNCEMENTS).map((record) => {
    const [id, writer] = [record.slice(0, 2 * ID_BYTES), record.slice(2 * ID_BYTES)];
    return { id, writer: writer === ANYONE ? null : WriterId.parse(writer) };
  });
}
