import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { LRUCache } from "lru-cache";
import { WaymarkError } from "../../domain/errors.ts";
import { ObjectFormat, Oid } from "../../domain/ids.ts";
import type { Anchor } from "../../timeline/facts.ts";
import type { Git } from "../process/git.ts";
import { withoutLazyFetch } from "./lazy-fetch.ts";
import { type HeadState, type Operation, Refs } from "./refs.ts";
import { type Remote, RemoteSettings } from "./remote-settings.ts";
import { stampOf } from "./rules.ts";

export { type Remote, withoutCredentials } from "./remote-settings.ts";

/** Reads the user's own repository. No method of this class writes to it. */
export class Repository {
  readonly root: string;
  readonly gitDir: string;
  /** Shared by all worktrees. */
  readonly commonDir: string;
  readonly format: ObjectFormat;
  /** In a partial clone it downloads nothing, so a missing object is an error. `withLazyFetch` allows that again. */
  readonly git: Git;
  /** In a partial clone, the remote that has the objects that were left out. */
  readonly promisor: Remote | null;
  readonly #refs: Refs;
  readonly #mergeBases = new LRUCache<string, Oid>({ max: 64 });

  private constructor(git: Git, { gitDir, commonDir, format }: Described, promisor: Remote | null) {
    this.root = git.cwd;
    this.gitDir = gitDir;
    this.commonDir = commonDir;
    this.format = format;
    this.promisor = promisor;
    this.git = promisor ? withoutLazyFetch(git) : git;
    this.#refs = Refs.of(withoutLazyFetch(git), gitDir, commonDir);
  }

  /** The repository whose work tree starts exactly at `root`, if there is one that git can use. */
  static async at(git: Git, root: string): Promise<Repository | null> {
    const dotGit = join(root, ".git");
    if (!existsSync(dotGit)) return null;
    const key = [root, git.variable("HOME"), git.variable("XDG_CONFIG_HOME")].join("\0");
    const known = opened.get(key);
    if (known?.git === git && known.stamp === known.repository.#stamp()) return known.repository;
    const described = await describe(git.in(root));
    if (!described) return null;
    const own = git.in(root, { GIT_DIR: described.gitDir, GIT_WORK_TREE: root });
    const repository = new Repository(own, described, (await RemoteSettings.read(own, described.commonDir)).promisor);
    opened.set(key, { git, repository, stamp: repository.#stamp() });
    return repository;
  }

  /** The commit that `revision` names. `HEAD` and a branch's full name cost no git process while they stand still. */
  async commit(revision: string): Promise<Oid | null> {
    if (revision === "HEAD") return (await this.#refs.head()).head;
    if (/^refs\/(heads|remotes)\/(?!.*\.\.)[\p{L}\p{N}_./+-]+$/u.test(revision)) return this.#refs.tip(revision);
    return this.git.askOid(["rev-parse", "-q", "--verify", "--end-of-options", `${revision}^{commit}`]);
  }

  /** Where git stands in this worktree. It costs no git process while nothing has changed, so any command may ask. */
  async headState(): Promise<HeadState> {
    const { branch, head } = await this.#refs.head();
    return { branch, head, busy: (await this.operation()) !== null };
  }

  /** The current branch, or null when `HEAD` is detached. */
  async branch(): Promise<string | null> {
    return (await this.headState()).branch;
  }

  /** What git has begun in this worktree and not finished. */
  operation(): Promise<Operation | null> {
    return this.#refs.operation();
  }

  setting(name: string): Promise<string | null> {
    return this.git.ask(["config", "--get", name]);
  }

  /** What the settings say about the remotes. It costs no git process while they stay the same. */
  remoteSettings(): Promise<RemoteSettings> {
    return RemoteSettings.read(this.git, this.commonDir);
  }

  async remotes(): Promise<Remote[]> {
    return (await this.remoteSettings()).remotes;
  }

  /** The remote `origin`, or else the first remote. */
  async remote(): Promise<Remote | null> {
    return (await this.remoteSettings()).own;
  }

  /** The remote that a base branch comes from: the one that the local branch follows, as in a fork, or else `remote`. */
  async remoteOf(branch: string): Promise<Remote | null> {
    const settings = await this.remoteSettings();
    return settings.followedBy(branch) ?? settings.own;
  }

  async isShallow(): Promise<boolean> {
    return (await this.git.ask(["rev-parse", "--is-shallow-repository"])) === "true";
  }

  /** Guesses the base branch: the remote's default, then a conventional name, then the current branch. */
  async defaultBase(remote: Remote | null): Promise<string | null> {
    const prefix = `refs/remotes/${remote?.name}/`;
    const head = remote && (await this.git.ask(["symbolic-ref", "-q", `${prefix}HEAD`]));
    const usual = [...(head?.startsWith(prefix) ? [head.slice(prefix.length)] : []), "main", "master", "trunk"];
    // One that the remote has comes first, since a local branch may be left over from before a rename.
    for (const name of remote ? usual : []) if (await this.commit(prefix + name)) return name;
    for (const name of usual) if ((await this.tipsOf(name, remote)).length > 0) return name;
    return this.branch();
  }

  /**
   * The tips of the local branch and of its remote-tracking branches, where they exist. In a fork, the upstream's counts
   * too, because the commits that are pulled from there are other people's.
   */
  async tipsOf(branch: string, remote: Remote | null): Promise<Oid[]> {
    const settings = remote && (await this.remoteSettings());
    const names = [settings?.followedBy(branch), remote, settings?.upstream].flatMap((one) => one?.name ?? []);
    const refs = [`refs/heads/${branch}`, ...[...new Set(names)].map((name) => `refs/remotes/${name}/${branch}`)];
    return (await Promise.all(refs.map((ref) => this.commit(ref)))).filter((oid) => oid !== null);
  }

  /** The newest commit that `commit` shares with any of `others`. */
  async mergeBase(commit: Oid, others: Oid[]): Promise<Oid | null> {
    if (others.length === 0) return null;
    const ask = (): Promise<Oid | null> => this.git.askOid(["merge-base", commit, ...others]);
    // A null is not cached, since a commit may be fetched later. The key includes `shallow`, since that history can
    // grow.
    const question = `${commit} ${others} ${stampOf([join(this.commonDir, "shallow")])}`;
    const known = this.#mergeBases.get(question) ?? (await ask());
    if (known) this.#mergeBases.set(question, known);
    return known;
  }

  /** The newest commit in the history of `commit` that the remote has, going by the remote-tracking branches. */
  async newestPushed(commit: Oid, remote: Remote | null): Promise<Oid | null> {
    if (!remote) return null;
    const args = ["rev-list", "--boundary", "--topo-order", commit, "--not", `--remotes=${remote.name}`, "--"];
    const unpushed = await this.git.text(args);
    return unpushed === "" ? commit : (Oid.safeParse(/^-(\w+)$/m.exec(unpushed)?.[1]).data ?? null);
  }

  async anchorAt(commit: Oid, remote: Remote | null): Promise<Anchor> {
    const [described, pushed] = await Promise.all([
      this.git.text([
        "rev-list",
        "-1",
        "--no-commit-header",
        "--encoding=UTF-8",
        "--format=%T%n%ct%n%an%n%s",
        commit,
        "--",
      ]),
      this.newestPushed(commit, remote),
    ]);
    const [tree, seconds, author = "", subject = ""] = described.split("\n");
    return { commit, tree: Oid.parse(tree), pushed, subject, author, time: Number(seconds) * 1000 || 0 };
  }

  /**
   * Stamps the files that define the repository. `at` reuses an instance and its caches only while this stays the same.
   */
  #stamp(): string {
    return stampOf([join(this.root, ".git"), join(this.gitDir, "HEAD"), join(this.commonDir, "config")]);
  }
}

const opened = new LRUCache<string, { git: Git; repository: Repository; stamp: string }>({ max: 256 });

interface Described {
  gitDir: string;
  commonDir: string;
  format: ObjectFormat;
}

/** The git directory, the common one and the object format. Null unless `git` runs at the top of a work tree. */
async function describe(git: Git): Promise<Described | null> {
  const questions = ["--show-cdup", "--git-dir", "--git-common-dir", "--show-object-format"];
  const { status, stdout, stderr } = await git.attempt(["rev-parse", ...questions]);
  if (stderr.includes("dubious ownership")) {
    throw new WaymarkError(
      "repository-not-trusted",
      `git does not trust ${git.cwd}, because another user owns it`,
      "if you trust it, add it to git's `safe.directory` setting",
    );
  }
  if (status !== 0) return null;
  const lines = stdout.toString().split("\n").slice(0, -1);
  // More lines than questions means a line end in a path.
  const [up, gitDir, commonDir, format] =
    lines.length > questions.length ? await Promise.all(questions.map((one) => git.text(["rev-parse", one]))) : lines;
  if (up !== "" || gitDir === undefined || commonDir === undefined || format === undefined) return null;
  return {
    gitDir: resolve(git.cwd, gitDir),
    commonDir: resolve(git.cwd, commonDir),
    format: ObjectFormat.parse(format),
  };
}
