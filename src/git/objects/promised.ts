import { readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import pLimit from "p-limit";
import * as z from "zod";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { replaceFile, syncPath } from "../../runtime/durable-files.ts";
import type { Git } from "../process/git.ts";

/** A partial clone on this device, and the address of the remote that has what it left out. */
const Source = z.object({ gitDir: z.string(), url: z.string() });
type Source = z.infer<typeof Source>;
const Stored = z.object({ sources: z.array(Source), blobs: z.array(z.string()) });

const MOST_SOURCES = 8;

/** The parts of an `ObjectStore` that this needs. */
interface Owner {
  path: string;
  objects: string;
  scratch: string;
  format: string;
  git: Git;
  bounds(): { seconds: number };
  has(oid: Oid): Promise<boolean>;
}

/**
 * The blobs of anchors that a partial clone left out. The store counts as complete without them, and fetches each only
 * when something needs its bytes.
 */
export class PromisedBlobs {
  readonly #store: Owner;
  readonly #oneAtATime = pLimit(1);
  #sources: Source[] = [];
  #blobs = new Set<string>();

  constructor(store: Owner) {
    this.#store = store;
    try {
      const { sources, blobs } = Stored.parse(JSON.parse(readFileSync(this.#file, "utf8")));
      [this.#sources, this.#blobs] = [sources, new Set(blobs)];
    } catch {
      // Most stores have no such file. With a damaged one, the blobs show as missing, and `verify` seeds them again.
    }
  }

  get isEmpty(): boolean {
    return this.#blobs.size === 0;
  }

  has(oid: Oid): boolean {
    return this.#blobs.has(oid);
  }

  /** Records, durably, that `source` can supply the blobs. */
  add(blobs: Iterable<string>, ...sources: Source[]): Promise<void> {
    return this.#oneAtATime(async () => {
      const others = this.#sources.filter(({ gitDir }) => !sources.some((source) => source.gitDir === gitDir));
      await this.#write([...sources, ...others].slice(0, MOST_SOURCES), new Set([...this.#blobs, ...blobs]));
    });
  }

  async addAllOf(other: PromisedBlobs): Promise<void> {
    if (!other.isEmpty) await this.add(other.#blobs, ...other.#sources);
  }

  /** Forgets all but `blobs`, after a collection has found that nothing needs the others. */
  async keepOnly(blobs: Oid[]): Promise<void> {
    const kept = new Set(blobs);
    if (kept.size < this.#blobs.size) await this.#oneAtATime(() => this.#write(this.#sources, kept));
  }

  /** Those of `oids` that are promised, and have not been fetched. */
  async absentAmong(oids: Iterable<Oid>): Promise<Oid[]> {
    const promised = [...new Set([...oids].filter((oid) => this.has(oid)))];
    const present = await Promise.all(promised.map((oid) => this.#store.has(oid)));
    return promised.filter((_, at) => !present[at]);
  }

  /**
   * Fetches those of `oids` that are promised and absent, in one request. It asks each clone, which needs no network
   * for what it has got since, and then the remotes themselves, since a clone may have been deleted.
   */
  async fetch(oids: Iterable<Oid>, git: Git = this.#store.git): Promise<void> {
    const wanted = this.isEmpty ? [] : await this.absentAmong(oids);
    if (wanted.length === 0) return;
    const unattended = git
      .in(git.cwd, { GIT_ASKPASS: git.variable("GIT_ASKPASS") ?? "", SSH_ASKPASS_REQUIRE: "never" })
      .with({ "gc.auto": "0", "maintenance.auto": "false", "core.hooksPath": "/dev/null" });
    const attempts = [
      ...this.#sources.map(
        ({ gitDir }) =>
          (): Promise<void> =>
            this.#copy(unattended, gitDir, wanted),
      ),
      ...[...new Set(this.#sources.map(({ url }) => url))].map((url) => () => this.#download(unattended, url, wanted)),
    ];
    let cause = "";
    for (const attempt of attempts) {
      try {
        return await attempt();
      } catch (error) {
        if (codeOf(error) === "disk-full") throw error;
        cause = /^fatal: (.*)/m.exec(messageOf(error).replace(/^git \S+ failed: /, ""))?.[1] ?? messageOf(error);
      }
    }
    const count = wanted.length === 1 ? "a file" : `${wanted.length} files`;
    throw new WaymarkError(
      "remote-unreachable",
      `this needs ${count} that the partial clone left out, and ${this.#sources[0]?.url} could not be read: ${cause}`,
      "try again when `git fetch` works; saving needs no network",
    );
  }

  /** Copies blobs from a partial clone. `pack-objects` first fetches all that it lacks. */
  async #copy(git: Git, gitDir: string, blobs: Oid[]): Promise<void> {
    const signal = AbortSignal.timeout(Math.ceil(this.#store.bounds().seconds * 1000));
    const input = blobs.map((oid) => `${oid}\n`).join("");
    const pack = git.in(gitDir, { GIT_DIR: gitDir }).output(["pack-objects", "--stdout", "-q"], { input, signal });
    await this.#store.git.run(["index-pack", "--stdin"], { input: pack });
    await syncPath(join(this.#store.objects, "pack"));
  }

  async #download(git: Git, url: string, blobs: Oid[]): Promise<void> {
    const gitDir = await mkdtemp(join(this.#store.scratch, "promised-"));
    try {
      const own = git.in(gitDir, { GIT_DIR: gitDir });
      await own.run(["init", "-q", "--bare", "--template=", `--object-format=${this.#store.format}`]);
      await own.run(["config", "--", "remote.origin.url", url]);
      await own.run(["config", "--", "remote.origin.promisor", "true"]);
      await this.#copy(git, gitDir, blobs);
    } finally {
      await rm(gitDir, { recursive: true, force: true });
    }
  }

  get #file(): string {
    return join(this.#store.path, "promised.json");
  }

  async #write(sources: Source[], blobs: Set<string>): Promise<void> {
    const isSame = blobs.size === this.#blobs.size && JSON.stringify(sources) === JSON.stringify(this.#sources);
    if (!isSame) await replaceFile(this.#file, JSON.stringify({ sources, blobs: [...blobs] }), 0o600);
    [this.#sources, this.#blobs] = [sources, blobs];
  }
}

/** Splits what `rev-list --objects --missing=print` prints into the rows of present objects, and the missing ones. */
export function splitMissing(listing: Buffer): { present: Buffer; missing: Oid[] } {
  if (listing[0] !== "?".charCodeAt(0) && !listing.includes("\n?")) return { present: listing, missing: [] };
  const rows = listing.toString("latin1").split(/(?<=\n)/);
  return {
    present: Buffer.from(rows.filter((row) => !row.startsWith("?")).join(""), "latin1"),
    missing: rows.filter((row) => row.startsWith("?")).map((row) => Oid.parse(row.slice(1).trim())),
  };
}
