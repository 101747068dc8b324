import { createHash } from "node:crypto";
import { mkdir, mkdtemp, open, readdir, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import pLimit from "p-limit";
import { nullIfMissing } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import { hashObject, type ObjectStore, type ObjectType } from "./object-store.ts";
import { GITLINK, parseTree, TREE } from "./tree-format.ts";

const LARGEST_IN_MEMORY = 4 * 2 ** 20;

/** Checks objects for corruption by reading them back and hashing them, each once. */
export class Audit {
  /** The objects that are missing, or whose bytes do not hash to their ids. */
  readonly bad = new Set<Oid>();
  readonly #store: ObjectStore;
  readonly #verdicts = new Map<Oid, Promise<boolean>>();
  readonly #reading = pLimit(32);
  readonly #alone = pLimit(1);

  constructor(store: ObjectStore) {
    this.#store = store;
    store.forget();
  }

  get checked(): number {
    return this.#verdicts.size;
  }

  /** Whether the object is intact and, for a tree, everything under it too. */
  isWhole(oid: Oid, type: ObjectType = "tree"): Promise<boolean> {
    if (oid === this.#store.emptyTree) return Promise.resolve(true);
    const verdict = this.#verdicts.get(oid) ?? this.#check(oid, type);
    this.#verdicts.set(oid, verdict);
    return verdict;
  }

  /** Whether the object's bytes hash to its id. The objects that it refers to are not checked. */
  async isIntact(oid: Oid): Promise<boolean> {
    const type =
      (await this.#reading(() => this.#store.info(oid)).catch(() => null))?.type ??
      (await this.#alone(() => this.#store.git.ask(["cat-file", "-t", oid])));
    return (type === "blob" || type === "tree" || type === "commit") && (await this.#bytesOf(oid, type)) !== null;
  }

  /**
   * Reads an object, or returns null if it is corrupt. A corrupt object kills the shared git process and fails the
   * pending reads of good objects too, so a failed read is repeated in a process of its own.
   */
  async #bytesOf(oid: Oid, type: ObjectType): Promise<Buffer | null> {
    return (
      (await this.#reading(() => this.#read(oid, type)).catch(() => null)) ??
      (await this.#alone(() => this.#readAlone(oid, type)).catch(() => null))
    );
  }

  async #check(oid: Oid, type: ObjectType): Promise<boolean> {
    if (this.#store.promised.has(oid) && !(await this.#store.has(oid).catch(() => true))) return true;
    const bytes = await this.#bytesOf(oid, type);
    if (!bytes) this.bad.add(oid);
    if (!bytes || type !== "tree") return bytes !== null;
    const entries = [...parseTree(oid, bytes).values()].filter(({ mode }) => mode !== GITLINK);
    const verdicts = entries.map((entry) => this.isWhole(entry.oid, entry.mode === TREE ? "tree" : "blob"));
    return (await Promise.all(verdicts)).every(Boolean);
  }

  async #read(oid: Oid, type: ObjectType): Promise<Buffer | null> {
    const info = await this.#store.info(oid);
    if (!info || info.size > LARGEST_IN_MEMORY) return null;
    const bytes = await this.#store.read(oid, type);
    return hashObject(this.#store.format, type, bytes) === oid ? bytes : null;
  }

  /** Reads and hashes an object in a git process of its own. A good blob gives an empty buffer, to save memory. */
  async #readAlone(oid: Oid, type: ObjectType): Promise<Buffer | null> {
    const { git, format } = this.#store;
    const digest = createHash(format).update(`${type} ${await git.text(["cat-file", "-s", oid])}\0`);
    const chunks: Buffer[] = [];
    for await (const chunk of git.output(["cat-file", type, oid])) {
      digest.update(chunk);
      if (type !== "blob") chunks.push(chunk);
    }
    return digest.digest("hex") === oid ? Buffer.concat(chunks) : null;
  }
}

/**
 * Removes corrupt objects, since git never replaces an object that it believes it has. The readable objects of a
 * damaged pack are kept.
 */
export async function evict(store: ObjectStore, bad: Iterable<Oid>): Promise<void> {
  await store.journal.empty();
  for (const oid of bad) await rm(join(store.objects, oid.slice(0, 2), oid.slice(2)), { force: true });
  const folder = join(store.objects, "pack");
  for (const name of (await readdir(folder)).filter((file) => file.endsWith(".pack"))) {
    const pack = join(folder, name);
    if ((await store.git.attempt(["verify-pack", pack])).status === 0) continue;
    await salvage(store, pack);
    for (const suffix of ["idx", "rev", "pack"]) await rm(pack.replace(/pack$/, suffix), { force: true });
  }
  store.forget();
}

/** The objects that can still be reached through a pack's index. */
async function intactIn(store: ObjectStore, pack: string): Promise<Oid[]> {
  const input = (await readFile(pack.replace(/pack$/, "idx")).catch(nullIfMissing)) ?? "";
  const rows = (await store.git.ask(["show-index"], { input })) ?? "";
  const oids = rows.split("\n").flatMap((row) => Oid.safeParse(row.split(" ")[1]).data ?? []);
  const audit = new Audit(store);
  const verdicts = await pLimit(32).map(oids, (oid) => audit.isIntact(oid));
  return oids.filter((_, at) => verdicts[at]);
}

/**
 * Copies the readable objects of a damaged pack into loose files. It reads the pack both ways: reading from the start
 * stops at the damage, and reading by the index finds nothing if the index is damaged.
 */
async function salvage(store: ObjectStore, pack: string): Promise<void> {
  const saved = await mkdtemp(join(store.scratch, "salvage-"));
  const [env, intact] = [{ GIT_OBJECT_DIRECTORY: saved }, await intactIn(store, pack)];
  const fresh = ["pack-objects", "--stdout", "-q", "--no-reuse-object", "--window=0"];
  const input = store.git.output(fresh, { input: intact.map((oid) => `${oid}\n`).join("") });
  await store.git.run(["unpack-objects", "-q"], { input, env });
  const file = await open(pack);
  await store.git.attempt(["unpack-objects", "-q", "-r"], { input: file.fd, env }).finally(() => file.close());
  for (const folder of (await readdir(saved)).filter((name) => /^[0-9a-f]{2}$/.test(name))) {
    await mkdir(join(store.objects, folder), { recursive: true });
    for (const name of await readdir(join(saved, folder)))
      await rename(join(saved, folder, name), join(store.objects, folder, name));
    await syncPath(join(store.objects, folder));
  }
  await syncPath(store.objects);
  await rm(saved, { recursive: true });
}
