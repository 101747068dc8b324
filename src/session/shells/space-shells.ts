import { isDeepStrictEqual } from "node:util";
import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import * as z from "zod";
import type { Identity } from "../../crypto/identity.ts";
import type { Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { codeOf, explain, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { SpaceId } from "../../domain/ids.ts";
import type { Clock } from "../../runtime/clock.ts";
import { MINUTE } from "../../runtime/durations.ts";
import {
  currentShell,
  inShell,
  type Shell,
  type Variables,
  variablesKey,
  variablesWhere,
} from "../../runtime/shell.ts";
import { signerOf, sourceOf, withNetworkOf, withoutEndpoint } from "./credentials.ts";
import { KeptCredentials } from "./kept-credentials.ts";
import { loginsOf, recordOf, restored, ShellRecord, type StoreAccess, secretsOf } from "./shell-record.ts";

const SpaceShellRecord = ShellRecord.extend({
  /** See `sourceOf`. */
  source: z.string(),
  /** The signers that have worked, the newest first. */
  signers: z.array(z.string()),
  /** Whether the shell had secrets that this record leaves out. */
  hadLogins: z.boolean().optional(),
});
type SpaceShellRecord = z.infer<typeof SpaceShellRecord>;

export const SPACE_SHELLS = defineTable({
  name: "space-shells",
  owner: "shells",
  scope: "space",
  row: SpaceShellRecord,
});

const MOST = { worked: 3, offers: 4, signers: 16 };
/** How long a shell that was tried in vain is passed over. */
const TRY_AGAIN_MS = MINUTE;
const REFUSED = /^store-(denied|no-credentials|missing)$/;
const NOT_REACHED = /^store-(unreachable|.*proxy.*)$/;
const PROXY_WANTS_LOGIN = /\b407\b/;
/** When a server cannot be reached, another shell is worth the wait only if it differs in one of these. */
const NETWORK = /proxy|cert|ca_bundle|ssl|ssh|^git_|^home$|^path$/i;

interface Options {
  home: string;
  database: Database;
  clock: Clock;
  identity: Identity;
  /** The daemon's own shell. */
  shell: Shell;
}

interface Surroundings {
  access(): StoreAccess;
  /** The shells of all of the device's spaces. */
  all(): SpaceShells[];
}

/**
 * Chooses the shell for each request to one space's store.
 * - A command's requests run in its shell, with the space's credentials. If the store refuses those, the command's own
 *   are tried. If its shell does not work at all, the last one that did is used.
 * - Background requests run in the last shell that worked, and then in earlier ones and in offers.
 */
export class SpaceShells {
  readonly #options: Options;
  readonly #space: SpaceId;
  readonly #surroundings: Surroundings;
  readonly #table: Table<SpaceShellRecord>;
  readonly #keptFile: KeptCredentials;
  readonly #writing = pLimit(1);
  /** Undefined until a shell has worked, as in a home of release 1. */
  #record: SpaceShellRecord | undefined;
  #kept: Variables | null = null;
  #last: Shell;
  /** Whether `#last` is known to be allowed to write. Anyone may read a public repository. */
  #lastWrites = false;
  #earlier: Shell[] = [];
  /** The newest offer with each profile, access key, ssh agent and set of secret variables. */
  readonly #offers = new LRUCache<string, Shell>({ max: MOST.offers });
  readonly #notBefore = new LRUCache<string, number>({ max: 32 });
  /** For each command, the shell that its next request starts with. */
  readonly #chosen = new WeakMap<Shell, Shell>();
  /** The shells that requests to this store have been sent in. */
  readonly #sending = new WeakSet<Shell>();

  constructor(options: Options, space: SpaceId, surroundings: Surroundings) {
    this.#options = options;
    this.#space = space;
    this.#surroundings = surroundings;
    this.#table = new Table(options.database, SPACE_SHELLS);
    this.#keptFile = new KeptCredentials(options.home, options.identity, space);
    // If the space has a profile, its address names it.
    const { shell } = options;
    this.#last = withoutEndpoint({ ...shell, env: variablesWhere(shell.env, (name) => name !== "AWS_PROFILE") });
  }

  async load(): Promise<void> {
    const { shell: own } = this.#options;
    this.#record = await this.#table.get(this.#space).catch(() => undefined);
    this.#kept = await this.#keptFile.read().catch(() => null);
    if (!this.#record) return;
    const shell = restored(this.#record, own);
    this.#last = { ...shell, env: { ...shell.env, ...this.#kept } };
    this.#lastWrites = this.#logins(this.#last).length > 0;
    this.offer(own);
  }

  /** Where the secrets are that the last working shell had. In `memory`, they are lost when the daemon stops. */
  get secrets(): "kept" | "memory" | "none" {
    if (this.#hasLostLogins) return "memory";
    return this.#kept ? "kept" : this.#logins(this.#last).length > 0 ? "memory" : "none";
  }

  /** The variables for the request that is being sent. */
  environment(): Variables {
    const shell = currentShell();
    return (shell && this.#sending.has(shell) ? shell : this.#first(callerShell())).env;
  }

  /** Notes the shell of a command, whether or not it uses the store. */
  offer(shell: Shell): void {
    const { AWS_PROFILE, AWS_ACCESS_KEY_ID, SSH_AUTH_SOCK } = shell.env;
    this.#offers.set(`${AWS_PROFILE} ${AWS_ACCESS_KEY_ID} ${SSH_AUTH_SOCK} ${this.#logins(shell)}`, shell);
  }

  /**
   * Sends a request in one shell after another until one works. `proves` says that success means that the server was
   * asked, so that the shell can be remembered. A write always does.
   */
  async send<Result>(request: () => Promise<Result>, proves: boolean, isWrite = false): Promise<Result> {
    const caller = callerShell();
    const failed: Shell[] = [];
    let failure: unknown;
    for (let shell: Shell | undefined = this.#first(caller); shell; shell = this.#next(caller, failed, failure)) {
      try {
        if (!this.#mayUse(shell)) throw noCredentials();
        this.#sending.add(shell);
        const result = await inShell(shell, request);
        if (caller) this.#chosen.set(caller, shell);
        if (caller && failed[0] && NOT_REACHED.test(codeOf(failure) ?? "")) this.#postpone(failed[0], NETWORK);
        if (proves || isWrite || failed.length > 0) await this.#worked(shell, failed.length > 0, isWrite);
        return result;
      } catch (error) {
        if (failed.length === 0 || saysMore(error, failure)) failure = error;
        if (!caller && failed.length > 0) this.#postpone(shell);
        failed.push(shell);
      }
    }
    const wantsLogin = REFUSED.test(codeOf(failure) ?? "") || PROXY_WANTS_LOGIN.test(messageOf(failure));
    throw this.#hasLostLogins && wantsLogin ? withLostKeysHint(explain(failure)) : failure;
  }

  /** Starts afresh from the current command's shell, in which the store has just been reached. */
  async adopt(): Promise<void> {
    const caller = currentShell() ?? this.#options.shell;
    this.#chosen.delete(caller);
    this.#offers.clear();
    this.#notBefore.clear();
    await this.#worked({ ...withoutEndpoint(caller), of: "daemon" }, true, true);
    this.#earlier = [];
  }

  /** Keeps the secrets of the last shell that worked, and from then on those that replace them. */
  keep(): Promise<void> {
    return this.#writing(() => this.#keepOf(this.#last));
  }

  /** Deletes the kept secrets if the last shell that worked has none. After a move, they are those of the old store. */
  async forgetUnneeded(): Promise<void> {
    if (this.#kept && this.#logins(this.#last).length === 0) await this.forget();
  }

  /** Deletes the kept secrets. They stay in memory until the daemon stops. */
  forget(): Promise<void> {
    return this.#writing(async () => {
      await this.#keptFile.delete();
      this.#kept = null;
    });
  }

  get #signs(): boolean {
    return this.#surroundings.access() === "aws";
  }

  /** Whether the keys that worked were in a shell's variables, and the daemon has been restarted since. */
  get #hasLostKeys(): boolean {
    return this.#signs && this.#record?.source === "variables" && sourceOf(this.#last) !== "variables";
  }

  /** As `#hasLostKeys`, for any secret: a token for git or a proxy's password too. */
  get #hasLostLogins(): boolean {
    return this.#hasLostKeys || (this.#record?.hadLogins === true && this.#logins(this.#last).length === 0);
  }

  #logins(shell: Shell): string[] {
    return loginsOf(shell, this.#surroundings.access());
  }

  #first(caller: Shell | undefined): Shell {
    if (!caller) return this.#last;
    const known = this.#chosen.get(caller);
    if (known) return known;
    const own = this.#asOwn(caller);
    const bringsKeys = (this.#hasLostKeys || !this.#record) && sourceOf(own) === "variables" && this.#mayUse(own);
    const wanted = bringsKeys ? own : this.#withOurCredentials(own);
    // Waiting again for a network that has just led nowhere would slow every command from that shell.
    const first = this.#isDue(wanted, NETWORK) ? wanted : this.#last;
    this.#chosen.set(caller, first);
    return first;
  }

  /** Git has no credentials apart from its shell, so only a bucket's can go with another shell's network. */
  #withOurCredentials(shell: Shell): Shell {
    return this.#signs ? withNetworkOf(this.#last, shell) : shell;
  }

  /** Returns the shell to try after those that `failed`, if any could do better. */
  #next(caller: Shell | undefined, failed: Shell[], failure: unknown): Shell | undefined {
    const isRefusal = REFUSED.test(codeOf(failure) ?? "");
    if (!isRefusal && !NOT_REACHED.test(codeOf(failure) ?? "")) return undefined;
    const keyOf = ({ env }: Shell): string => variablesKey(env, isRefusal ? undefined : NETWORK);
    const isNew = (shell: Shell): boolean => !failed.map(keyOf).includes(keyOf(shell)) && this.#mayUse(shell);
    const earlier = this.#earlier.map((shell) => this.#withOurCredentials(shell));
    if (caller)
      return [
        ...(isRefusal ? [this.#asOwn(caller)] : []),
        this.#last,
        this.#withOurCredentials(this.#asOwn(caller)),
        ...(isRefusal ? earlier : []),
      ].find(isNew);

    // Nobody chose an offer for this space, so its credentials count only if they could be the space's own, renewed.
    const couldBeRenewed = (shell: Shell): boolean =>
      this.#record ? sourceOf(shell) === this.#record.source : !shell.env.AWS_PROFILE;
    const offers = [...this.#offers.values()].map((offer) => {
      const shell = this.#asOwn(offer);
      const mayBringOwn = (isRefusal || this.#hasLostKeys) && shell.env.HOME === this.#last.env.HOME;
      return mayBringOwn && couldBeRenewed(shell) ? shell : this.#withOurCredentials(shell);
    });
    return [...offers, ...earlier].find((shell) => isNew(shell) && this.#isDue(shell));
  }

  #postpone({ env }: Shell, matter?: RegExp): void {
    this.#notBefore.set(`${matter} ${variablesKey(env, matter)}`, this.#options.clock.elapsed() + TRY_AGAIN_MS);
  }

  #isDue({ env }: Shell, matter?: RegExp): boolean {
    const due = this.#notBefore.get(`${matter} ${variablesKey(env, matter)}`);
    return due === undefined || this.#options.clock.elapsed() >= due;
  }

  #asOwn(shell: Shell): Shell {
    return { ...withoutEndpoint(shell), of: "daemon" };
  }

  /** False if the shell's credentials are those of another space, with which this one has never shared any. */
  #mayUse(shell: Shell): boolean {
    const ours = this.#record?.signers;
    const others = this.#surroundings.all().filter((other) => other !== this && other.#signs);
    if (!ours || !this.#signs || others.length === 0) return true;
    const signer = signerOf(shell);
    const owners = others.map((other) => other.#record?.signers ?? []).filter((theirs) => theirs.includes(signer));
    return owners.length === 0 || owners.flat().some((one) => ours.includes(one));
  }

  /** `isReplacement` says that the user chose this shell, or that the last one has failed. */
  async #worked(shell: Shell, isReplacement: boolean, isWrite: boolean): Promise<void> {
    const before = this.#last;
    if (shell === before && this.#record && !this.#hasLostKeys && (this.#lastWrites || !isWrite)) return;
    const others = (...shells: Shell[]): Shell[] =>
      shells.filter(({ env }) => variablesKey(env) !== variablesKey(shell.env));
    // A shell that has only read a repository does not take the place of one that can push to it.
    if (this.#surroundings.access() === "git" && this.#lastWrites && !isWrite && !isReplacement) {
      this.#earlier = [shell, ...others(...this.#earlier)].slice(0, MOST.worked);
      return;
    }
    [this.#last, this.#lastWrites] = [shell, isWrite];
    this.#earlier = others(before, ...this.#earlier).slice(0, MOST.worked);
    // The AWS keys of a shell that reached a folder or a repository have not worked for this space.
    const signers = [...new Set([...(this.#signs ? [signerOf(shell)] : []), ...(this.#record?.signers ?? [])])];
    const record = {
      ...recordOf(shell),
      source: sourceOf(shell),
      signers: signers.slice(0, MOST.signers),
      hadLogins: this.#logins(shell).length > 0,
    };
    const hasChanged = !isDeepStrictEqual(record, this.#record);
    this.#record = record;
    // The request has succeeded, and must not fail because the disk is full.
    await this.#writing(async () => {
      if (hasChanged) await this.#options.database.write([this.#table.put(this.#space, record)]);
      if (!this.#kept) return;
      if (isReplacement || (this.#signs && signerOf(shell) !== signerOf(before))) await this.#keepOf(shell);
      else if (isWrite) await this.#renewKept(this.#kept, shell);
    }).catch(() => {});
  }

  async #keepOf(shell: Shell): Promise<void> {
    // A shell that needed no secrets this time is no reason to lose the ones that the user asked to keep.
    if (this.#kept && !this.#signs && this.#logins(shell).length === 0) return;
    await this.#writeKept(secretsOf(shell, this.#surroundings.access()));
  }

  /** Keeps a shell's secrets if they are the kept ones with new values, or if none are kept yet. */
  async #renewKept(kept: Variables, shell: Shell): Promise<void> {
    const names = this.#logins({ ...shell, env: kept });
    const theirs = this.#logins(shell);
    const isRenewed =
      names.every((name) => theirs.includes(name)) && names.some((name) => kept[name] !== shell.env[name]);
    if (isRenewed || names.length === 0) await this.#keepOf(shell);
  }

  async #writeKept(secrets: Variables): Promise<void> {
    if (!isDeepStrictEqual(secrets, this.#kept)) await this.#keptFile.write(secrets);
    this.#kept = secrets;
  }
}

/** An answer from the store says more than a failure to reach it, or to find credentials. */
function saysMore(error: unknown, earlier: unknown): boolean {
  const isAnswer = (one: unknown): boolean =>
    codeOf(one) !== "store-no-credentials" && !NOT_REACHED.test(codeOf(one) ?? "");
  return isAnswer(error) && (!isAnswer(earlier) || !REFUSED.test(codeOf(error) ?? ""));
}

function callerShell(): Shell | undefined {
  const shell = currentShell();
  return shell?.of === "daemon" ? undefined : shell;
}

const noCredentials = (): WaymarkError =>
  new WaymarkError(
    "store-no-credentials",
    "the only credentials at hand are those of another space",
    "run `waymark sync` in a shell that has this space's own",
  );

function withLostKeysHint({ code, message, cause }: WaymarkError): WaymarkError {
  return new WaymarkError(
    code,
    `${message}; the credentials that worked were in a shell's variables, and the daemon has restarted since`,
    "run `waymark sync` in a shell that has them; `waymark init --store URL --keep-credentials` there keeps them",
    { cause },
  );
}
