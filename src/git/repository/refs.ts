import { existsSync } from "node:fs";
import { join } from "node:path";
import { LRUCache } from "lru-cache";
import { Oid } from "../../domain/ids.ts";
import type { Git } from "../process/git.ts";
import { signatureOfRefs } from "./ref-files.ts";
import { stampOf } from "./rules.ts";

/** Where git stands in one worktree. */
export interface HeadState {
  /** Null when `HEAD` is detached, as it is during a rebase or a bisection. */
  branch: string | null;
  /** Null on a branch that has no commit yet. */
  head: Oid | null;
  /** Whether a rebase, merge, cherry-pick, revert, am or bisection is under way. */
  busy: boolean;
}

export type Operation = "am" | "rebase" | "merge" | "cherry-pick" | "revert" | "bisect";

/** Git has no command that reports these. They are files with every ref storage, and `git status` looks for the same. */
const OPERATION_FILES: [string, Operation][] = [
  ["rebase-apply/applying", "am"],
  ["rebase-apply", "rebase"],
  ["rebase-merge", "rebase"],
  ["MERGE_HEAD", "merge"],
];
/** These are refs, so a reftable has no file for them. */
const HEAD_REFS = ["HEAD", "CHERRY_PICK_HEAD", "REVERT_HEAD"];

interface Head {
  branch: string | null;
  head: Oid | null;
  picking: "cherry-pick" | "revert" | null;
}

/** Git's answers about one worktree's refs. Each is kept until the files that could change it have changed. */
export class Refs {
  readonly gitDir: string;
  readonly commonDir: string;
  readonly #git: Git;
  readonly #heads = new Map<string, Kept<Head>>();
  readonly #tips = new LRUCache<string, Kept<Oid | null>>({ max: 64 });
  #storage: { stamp: string; isKnown: boolean } | undefined;

  private constructor(git: Git, gitDir: string, commonDir: string) {
    this.#git = git;
    this.gitDir = gitDir;
    this.commonDir = commonDir;
  }

  /** One instance for each worktree, since a `Repository` is made again after nearly any git command. */
  static of(git: Git, gitDir: string, commonDir: string): Refs {
    const key = [git.cwd, gitDir, commonDir, git.variable("HOME"), git.variable("XDG_CONFIG_HOME")].join("\0");
    const refs = instances.get(key) ?? new Refs(git, gitDir, commonDir);
    instances.set(key, refs);
    return refs;
  }

  /** The branch and the commit of `HEAD`. Both are null if git cannot read the repository. */
  async head(): Promise<Head> {
    const answer = await this.#remembered(this.#heads, HEAD_REFS, async (): Promise<Head | undefined> => {
      const [symbolic, listing] = await Promise.all([
        this.#git.attempt(["symbolic-ref", "-q", "HEAD"]),
        this.#commits(HEAD_REFS),
      ]);
      if (!listing || (symbolic.status !== 0 && symbolic.status !== 1)) return undefined;
      const [head = null, picked, reverted] = listing;
      const branch = /^refs\/heads\/(.*)\n$/s.exec(symbolic.stdout.toString())?.[1] ?? null;
      return { branch, head, picking: picked ? "cherry-pick" : reverted ? "revert" : null } satisfies Head;
    });
    return answer ?? { branch: null, head: null, picking: null };
  }

  /** The commit at a ref, given by its full name. */
  async tip(ref: string): Promise<Oid | null> {
    return (await this.#remembered(this.#tips, [ref], async () => (await this.#commits([ref]))?.[0])) ?? null;
  }

  /** What git has begun in this worktree and not finished. */
  async operation(): Promise<Operation | null> {
    const has = (name: string): boolean => existsSync(join(this.gitDir, name));
    const operation = OPERATION_FILES.find(([name]) => has(name))?.[1] ?? (await this.head()).picking;
    // Only the list of what is left to do shows a series of picks whose last conflict has been committed.
    return operation ?? (has("sequencer/todo") ? "cherry-pick" : has("BISECT_LOG") ? "bisect" : null);
  }

  /** The commit of each ref, or undefined if git fails. */
  async #commits(refs: string[]): Promise<(Oid | null)[] | undefined> {
    const input = refs.map((ref) => `${ref}^{commit}\n`).join("");
    const listing = await this.#git.ask(["cat-file", "--batch-check=%(objectname)"], { input });
    return listing?.split("\n").map((row) => Oid.safeParse(row).data ?? null);
  }

  /** Keeps an answer only if the refs stood still while git gave it. A failure, which is undefined, is not kept. */
  async #remembered<Answer>(
    kept: { get(key: string): Kept<Answer> | undefined; set(key: string, value: Kept<Answer>): unknown },
    refs: string[],
    ask: () => Promise<Answer | undefined>,
  ): Promise<Answer | undefined> {
    const sign = (): string => `${this.#settingsStamp()}\0${signatureOfRefs(this, refs)}`;
    const signature = sign();
    const known = kept.get(refs.join());
    if (known?.signature === signature) return known.answer;
    const [answer, mayKeep] = await Promise.all([ask(), this.#storageIsKnown()]);
    if (answer !== undefined && mayKeep && sign() === signature) kept.set(refs.join(), { signature, answer });
    return answer;
  }

  /** Whether the refs are where `signatureOfRefs` looks. With any other storage, git is asked every time. */
  async #storageIsKnown(): Promise<boolean> {
    const stamp = this.#settingsStamp();
    if (this.#storage?.stamp !== stamp) {
      const storage = await this.#git.ask(["config", "--local", "--default=files", "--get", "extensions.refStorage"]);
      this.#storage = { stamp, isKnown: storage === "files" || storage === "reftable" };
    }
    return this.#storage.isKnown;
  }

  #settingsStamp(): string {
    return stampOf([join(this.commonDir, "config")]);
  }
}

interface Kept<Answer> {
  signature: string;
  answer: Answer;
}

const instances = new LRUCache<string, Refs>({ max: 256 });
