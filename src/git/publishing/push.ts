import { relative, resolve } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Contents } from "../../timeline/facts.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import type { Git } from "../process/git.ts";
import { errorOutput, forNetwork, unreachable } from "../repository/remote.ts";
import type { Remote, Repository } from "../repository/repository.ts";
import { asCaller } from "./commit.ts";
import { pushLargeFiles, writeLfsObjects } from "./lfs.ts";

/** Pushes to one of the repository's own remotes. Branch names must have passed `isBranchName`. */
export class Destination {
  readonly remote: Remote;
  readonly #git: Git;
  readonly #call: Call;

  private constructor(git: Git, remote: Remote, call: Call) {
    this.remote = remote;
    this.#git = git;
    this.#call = call;
  }

  /**
   * Prepares to push to `remote`. With `hooks`, they run as for `git push`, unless they are among the workspace's
   * files, which another device may have written.
   */
  static async of(repository: Repository, remote: Remote, hooks: boolean, call: Call): Promise<Destination> {
    const git = forNetwork(asCaller(repository.git, call), call).with({ [`remote.${remote.name}.mirror`]: "false" });
    const folder = resolve(repository.root, await git.text(["rev-parse", "--git-path", "hooks"]));
    const isInWorkspace = !/^(\.\.|\.git)(\/|$)/.test(relative(repository.root, folder));
    if (hooks && isInWorkspace) call.warn(`the hooks in ${folder} are not run, since a checkpoint can change them`);
    return new Destination(hooks && !isInWorkspace ? git : git.withoutHooks(), remote, call);
  }

  /** Asks the remote for the tip of `branch`, and for its default branch. */
  async readBranch(branch: string): Promise<{ tip: Oid | null; defaultBranch: string | null }> {
    const { name } = this.remote;
    const url = await this.#git.text(["remote", "get-url", "--push", "--", name]);
    const address = url === (await this.#git.text(["remote", "get-url", "--", name])) ? name : url;
    const args = ["ls-remote", "--symref", "--", address, "HEAD", `refs/heads/${branch}`];
    const { status, stdout, stderr } = await this.#git.attempt(args, { signal: this.#call.signal });
    if (status !== 0) throw unreachable(this.remote, stderr);
    const rows = stdout
      .toString()
      .split("\n")
      .map((row) => row.split("\t"));
    const head = rows.find(([value, ref]) => ref === "HEAD" && value?.startsWith("ref: refs/heads/"))?.[0];
    return {
      tip: Oid.safeParse(rows.find(([, ref]) => ref === `refs/heads/${branch}`)?.[0]).data ?? null,
      defaultBranch: head?.slice("ref: refs/heads/".length) ?? null,
    };
  }

  /** Force-pushes the branch, provided that its tip is still `expected`. Null expects the branch to be absent. */
  replace(branch: string, commit: Oid, expected: Oid | null): Promise<void> {
    return this.#push(branch, commit, [`--force-with-lease=refs/heads/${branch}:${expected ?? ""}`]);
  }

  async sendLargeFiles(store: ObjectStore, contents: Contents, anchorTree: Oid): Promise<void> {
    const objects = await writeLfsObjects(this.#git, store, contents, anchorTree, this.#call);
    await pushLargeFiles(this.#git, this.remote.name, objects, this.#call);
  }

  async #push(branch: string, commit: Oid, lease: string[]): Promise<void> {
    const { name } = this.remote;
    const options = ["--porcelain", "--no-follow-tags", "--recurse-submodules=no", ...lease];
    this.#call.progress({ step: `pushing to ${name}` });
    const { status, stdout, stderr } = await this.#git.attempt(
      ["push", ...options, "--", name, `${commit}:refs/heads/${branch}`],
      { signal: this.#call.signal },
    );
    if (status === 0) return;
    const verdict = /^!\t.*\t(.*)$/m.exec(stdout.toString())?.[1] ?? "";
    if (/\((stale info|fetch first|non-fast-forward)\)/.test(verdict))
      throw new WaymarkError(
        "branch-moved",
        `someone pushed to ${branch} a moment ago, and their commit was left alone`,
        "run the command again to see what to do",
      );
    throw new WaymarkError(
      "push-failed",
      `${branch} could not be pushed to ${name}: ${errorOutput(`${verdict}\n${stderr}`)}`,
      "fix what git reports, and try again",
    );
  }
}
