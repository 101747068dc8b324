import { Oid } from "../../domain/ids.ts";
import type { Connecting } from "../contract/kind.ts";
import { explainGitError } from "./errors.ts";
import { REFS, STORE_REF, UPLOAD_REFS } from "./layout.ts";
import { describeGit, type GitLocation, localPathOf } from "./location.ts";
import { asUser, type Outcome, runOnNetwork } from "./run.ts";

const REMOTE = "waymark-store";
/** Git reports no progress while its buffers drain, so a transfer may be silent for as long as this rate needs. */
const SLOWEST_BYTES_PER_MS = 2;
const BUFFERED_BYTES = 4 * 2 ** 20;
/** Logging in and starting git on the host take longer than a bucket's answer. */
const PATIENCE = 3;

/** These override whatever of the user's settings would change what is sent, or start other work. */
const SETTINGS = {
  "protocol.version": "2",
  "gc.auto": "0",
  "maintenance.auto": "false",
  "core.logAllRefUpdates": "false",
  "fetch.fsckObjects": "false",
  "fetch.writeCommitGraph": "false",
  "fetch.prune": "false",
  "fetch.bundleURI": "",
  "push.negotiate": "false",
  "push.pushOption": "",
  "push.useForceIfIncludes": "false",
  "pack.usePathWalk": "false",
  // With its default of 0, git 2.56 repeats a request without end or pause when a 429 follows the login.
  "http.maxRetries": "1",
  // Ciphertext neither shrinks nor resembles other ciphertext.
  "pack.compression": "0",
  "pack.window": "0",
};

/** For a repository on this machine: it serves single files, flushes what it accepts, and runs only its own hooks. */
const LOCAL_SETTINGS = {
  [`remote.${REMOTE}.uploadpack`]:
    "git -c uploadpack.allowFilter=true -c uploadpack.allowAnySHA1InWant=true upload-pack",
  // By default git on macOS leaves what it flushes in the drive's cache.
  [`remote.${REMOTE}.receivepack`]:
    "git -c core.hooksPath=hooks -c core.fsync=objects,reference -c core.fsyncMethod=fsync receive-pack",
};

const FETCH = ["fetch", "--progress", "--no-tags", "--no-write-fetch-head", "--recurse-submodules=no"];
const PUSH = ["push", "--porcelain", "--progress", "--thin", "--no-verify", "--no-signed", "--no-follow-tags"];

export interface Refs {
  tip: Oid | null;
  uploads: string[];
}

export interface Upload {
  ref: string;
  commit: Oid;
}

/** Makes the requests to the repository that holds a store. Each is one run of git in the mirror `directory`. */
export class Host {
  readonly #location: GitLocation;
  readonly #directory: string;
  readonly #connecting: Connecting;

  constructor(location: GitLocation, directory: string, connecting: Connecting) {
    this.#location = location;
    this.#directory = directory;
    this.#connecting = connecting;
  }

  async lookUp(): Promise<Refs> {
    const { stdout } = await this.#run(["ls-remote", REMOTE, `${REFS}*`]);
    const refs = new Map([...stdout.matchAll(/^([\da-f]+)\t([\w/-]+)$/gm)].map(([, oid, ref = ""]) => [ref, oid]));
    const uploads = [...refs.keys()].filter((ref) => ref.startsWith(UPLOAD_REFS));
    return { tip: refs.has(STORE_REF) ? this.#parseTip(refs.get(STORE_REF)) : null, uploads };
  }

  /**
   * Fetches the store's commit and trees. With `files` it takes its files too: the `new` ones, or `all` of them. Returns
   * false if the host cannot leave files out, and so has sent the new ones in any case.
   */
  async fetchTip(files: "none" | "new" | "all"): Promise<boolean> {
    const filter = files === "none" ? "--filter=blob:none" : "--filter=blob:limit=9m";
    const again = files === "all" ? ["--refetch"] : [];
    const { stderr } = await this.#run([...FETCH, "--depth=1", filter, ...again, REMOTE, `+${STORE_REF}:${STORE_REF}`]);
    return !stderr.includes("filtering not recognized by server");
  }

  async fetchFiles(oids: Oid[]): Promise<void> {
    const args = ["-c", "fetch.negotiationAlgorithm=noop", ...FETCH, "--filter=blob:none", "--stdin", REMOTE];
    await this.#run(args, { input: `${oids.join("\n")}\n` });
  }

  /**
   * Moves the store's ref from `from` to `to`, or throws if it is anywhere else. Null stands for no ref. The same push
   * creates `upload`, even if the store's ref does not move.
   */
  async swap(from: Oid | null, to: Oid, bytes: number, upload?: Upload): Promise<void> {
    const lease = `--force-with-lease=${STORE_REF}:${from ?? ""}`;
    const refs = [`${to}:${STORE_REF}`, ...(upload ? [`${upload.commit}:${upload.ref}`] : [])];
    await this.#run([...PUSH, "--recurse-submodules=no", lease, REMOTE, ...refs], { bytes });
  }

  async deleteRefs(refs: string[]): Promise<void> {
    await this.#run([...PUSH, "--recurse-submodules=no", REMOTE, ...refs.map((ref) => `:${ref}`)]);
  }

  #parseTip(oid: string | undefined): Oid {
    if (oid?.length === 40) return Oid.parse(oid);
    throw explainGitError("it has another object format", describeGit(this.#location));
  }

  async #run(args: string[], { input, bytes = 0 }: { input?: string; bytes?: number } = {}): Promise<Outcome> {
    const { environment, stallMs, closed } = this.#connecting;
    const { remote } = this.#location;
    const git = asUser(environment())
      .in("/", { GIT_DIR: this.#directory })
      .with({
        ...SETTINGS,
        ...(localPathOf(remote) === undefined ? {} : LOCAL_SETTINGS),
        [`remote.${REMOTE}.url`]: remote,
        // Only a fetch is told that files may be missing here. Any other command would go and get them.
        ...(args.includes("fetch") && {
          [`remote.${REMOTE}.promisor`]: "true",
          [`remote.${REMOTE}.partialCloneFilter`]: "blob:none",
        }),
      });
    const silenceMs = stallMs * PATIENCE + Math.min(bytes, BUFFERED_BYTES) / SLOWEST_BYTES_PER_MS;
    const outcome = await runOnNetwork(git, args, { input, silenceMs, signal: closed });
    if (outcome.ok) return outcome;
    throw explainGitError(`${outcome.stdout}\n${outcome.stderr}`, describeGit(this.#location));
  }
}
