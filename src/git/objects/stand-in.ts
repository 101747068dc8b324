import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readFile, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import { replaceFile } from "../../runtime/durable-files.ts";
import type { ObjectStore } from "./object-store.ts";

const EXCLUDE = join("info", "exclude");

/** Reads a file, or returns null if it is not a readable file: a `.git` that git refuses can hold anything. */
async function readIfFile(path: string): Promise<Buffer | null> {
  return (await stat(path).catch(() => null))?.isFile() ? readFile(path).catch(() => null) : null;
}

/**
 * A small git directory in the object store, used when a workspace has no usable repository. It keeps a copy of the
 * real one's `info/exclude`.
 */
export class StandIn {
  /** The substitute git directory. */
  readonly path: string;
  /** The real repository's `info/exclude`, which need not exist. */
  readonly excludeFile: string;
  readonly #store: ObjectStore;

  private constructor(store: ObjectStore, gitDir: string, commonDir: string) {
    this.#store = store;
    this.path = join(store.path, "stand-ins", createHash("sha256").update(gitDir).digest("hex").slice(0, 32));
    this.excludeFile = join(commonDir, EXCLUDE);
  }

  /**
   * Finds the stand-in for `root`, resolving `.git` without git. A worktree's stand-in is keyed by the path in its
   * `.git` file, which stays the same when a move breaks the link.
   */
  static async for(store: ObjectStore, root: string): Promise<StandIn> {
    const link = /^gitdir: (.*)/.exec(String(await readIfFile(join(root, ".git"))))?.[1];
    const gitDir = resolve(root, link ?? ".git");
    const common = await readIfFile(join(gitDir, "commondir"));
    return new StandIn(store, gitDir, resolve(gitDir, common?.toString().trim() ?? "."));
  }

  /**
   * Copies the exclude file while it is readable, so that the files it ignores stay ignored if the repository breaks.
   */
  async remember({ usable }: { usable: boolean }): Promise<void> {
    const [own, copy] = await Promise.all([readIfFile(this.excludeFile), readIfFile(join(this.path, EXCLUDE))]);
    const rules = own ?? (usable ? Buffer.alloc(0) : null);
    if (!rules || (copy ? copy.equals(rules) : !/^[^#\s]/m.test(rules.toString("latin1")))) return;
    await mkdir(join(this.path, "info"), { recursive: true, mode: 0o700 });
    await replaceFile(join(this.path, EXCLUDE), rules, 0o600);
  }

  /** Makes the git directory, and returns the variables that point git at it. */
  async prepare(): Promise<Record<string, string>> {
    if (!existsSync(join(this.path, "HEAD"))) {
      await mkdir(join(this.path, "refs"), { recursive: true, mode: 0o700 });
      for (const name of ["config", "HEAD"])
        await replaceFile(join(this.path, name), await readFile(join(this.#store.path, name)), 0o600);
    }
    return { GIT_DIR: this.path, GIT_OBJECT_DIRECTORY: this.#store.objects };
  }
}
