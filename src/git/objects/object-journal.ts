import { randomUUID } from "node:crypto";
import {
  closeSync,
  existsSync,
  fdatasync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { crc32 } from "node:zlib";
import pLimit from "p-limit";
import { isMissing } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";

/** An object as git keeps it in a file of its own. */
export interface LooseObject {
  oid: Oid;
  file: Buffer;
}

/** A page of the journal is closed at either size, and is deleted once its objects' own files have been flushed. */
const PAGE = { objects: 256, bytes: 4 * 2 ** 20 };
/** A record is the length and the CRC-32 of its body, which is the id, a space, and the file. */
const HEADER = 8;

interface Page {
  path: string;
  oids: Oid[];
  bytes: number;
}

function formatRecord({ oid, file }: LooseObject): Buffer {
  const record = Buffer.concat([Buffer.alloc(HEADER), Buffer.from(`${oid} `), file]);
  record.writeUInt32BE(record.length - HEADER);
  record.writeUInt32BE(crc32(record.subarray(HEADER)), 4);
  return record;
}

/** Parses a page up to its first torn record. No later record can have been acknowledged. */
function* parseRecords(bytes: Buffer): Generator<LooseObject> {
  for (let at = 0; at + HEADER <= bytes.length; ) {
    const body = bytes.subarray(at + HEADER, at + HEADER + bytes.readUInt32BE(at));
    const space = body.indexOf(" ");
    const oid = Oid.safeParse(body.toString("latin1", 0, space)).data;
    if (!oid || crc32(body) !== bytes.readUInt32BE(at + 4)) return;
    yield { oid, file: body.subarray(space + 1) };
    at += HEADER + body.length;
  }
}

/**
 * Makes a few loose objects durable with one flush, where their files and folders would take two each. Objects are
 * appended to the journal first, and then get their own files. After a power cut, `recover` rewrites those files.
 */
export class ObjectJournal {
  readonly #folder: string;
  readonly #objects: string;
  readonly #scratch: string;
  readonly #lock = pLimit(1);
  readonly #retiring = pLimit(1);
  readonly #closed = new Set<Page>();
  #page: Page | null = null;

  constructor(folders: { journal: string; objects: string; scratch: string }) {
    this.#folder = folders.journal;
    this.#objects = folders.objects;
    this.#scratch = folders.scratch;
  }

  /** Rewrites the journalled objects' missing or damaged files. Call it before anything reads the objects. */
  recover(): void {
    for (const name of readdirSync(this.#folder)) {
      const path = join(this.#folder, name);
      const objects = [...parseRecords(readFileSync(path))];
      for (const { oid, file } of objects) {
        const target = this.#pathOf(oid);
        if (!existsSync(target) || !readFileSync(target).equals(file)) this.#install(this.#stage(file), oid);
      }
      this.#close({ path, oids: objects.map(({ oid }) => oid), bytes: 0 });
    }
  }

  has(oid: Oid): boolean {
    return existsSync(this.#pathOf(oid));
  }

  /** Stores the objects. When this returns, git can read them and they survive a power cut. */
  add(objects: LooseObject[]): Promise<void> {
    return this.#lock(async () => {
      const page = this.#page ?? { path: join(this.#folder, randomUUID()), oids: [], bytes: 0 };
      const records = Buffer.concat(objects.map(formatRecord));
      const staged = new Map<Oid, string>();
      // After a failure the page may end in a torn record, so nothing more is put on it.
      this.#page = null;
      try {
        page.oids.push(...objects.map(({ oid }) => oid));
        await append(page.path, records, () => {
          for (const { oid, file } of objects) staged.set(oid, this.#stage(file));
        });
        if (page.bytes === 0) await syncPath(this.#folder);
        for (const [oid, temporary] of staged) this.#install(temporary, oid);
        page.bytes += records.length;
        if (page.oids.length < PAGE.objects && page.bytes < PAGE.bytes) this.#page = page;
      } catch (error) {
        for (const temporary of staged.values()) rmSync(temporary, { force: true });
        throw error;
      } finally {
        if (!this.#page) this.#close(page);
      }
    });
  }

  /**
   * Flushes the objects' files and deletes every page. Call it before deleting objects, or `recover` would restore
   * them.
   */
  empty(): Promise<void> {
    return this.#lock(async () => {
      if (this.#page) this.#closed.add(this.#page);
      this.#page = null;
      await this.#retire();
      await syncPath(this.#folder);
    });
  }

  #close(page: Page): void {
    this.#closed.add(page);
    // A page that cannot be retired now stays, and is tried again with the next.
    this.#retire().catch(() => {});
  }

  /**
   * Flushes the files of each closed page, and deletes the page. It flushes one file at a time, to leave Node's other
   * I/O threads free for a save.
   */
  #retire(): Promise<void> {
    return this.#retiring(async () => {
      for (const page of this.#closed) {
        const files = page.oids.map((oid) => this.#pathOf(oid));
        for (const path of new Set([...files, ...files.map(dirname), this.#objects]))
          await syncPath(path).catch((error: unknown) => (isMissing(error) ? undefined : Promise.reject(error)));
        await rm(page.path, { force: true });
        this.#closed.delete(page);
      }
    });
  }

  #pathOf(oid: Oid): string {
    return `${this.#objects}/${oid.slice(0, 2)}/${oid.slice(2)}`;
  }

  #stage(file: Buffer): string {
    const temporary = `${this.#scratch}/${randomUUID()}`;
    try {
      writeFileSync(temporary, file, { flag: "wx", mode: 0o400 });
    } catch (error) {
      rmSync(temporary, { force: true });
      throw error;
    }
    return temporary;
  }

  #install(temporary: string, oid: Oid): void {
    const target = this.#pathOf(oid);
    if (!existsSync(dirname(target))) mkdirSync(dirname(target), { recursive: true });
    renameSync(temporary, target);
  }
}

/** Appends durably, and runs `meanwhile` during the flush. */
async function append(path: string, bytes: Buffer, meanwhile: () => void): Promise<void> {
  const descriptor = openSync(path, "a", 0o600);
  let flushed: Promise<void> | undefined;
  try {
    writeFileSync(descriptor, bytes);
    flushed = promisify(fdatasync)(descriptor);
    meanwhile();
  } finally {
    await Promise.resolve(flushed).finally(() => closeSync(descriptor));
  }
}
