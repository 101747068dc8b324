import { join, resolve } from "node:path";
import { LRUCache } from "lru-cache";
import type { Git } from "../process/git.ts";
import { isFalse, readSettings, stampOf } from "./rules.ts";

export interface Remote {
  name: string;
  /** The address to give to other devices, without credentials. */
  url: string;
  /** The address as it is written in the settings, and as `insteadOf` rewrites it. */
  spellings: string[];
}

/** Drops a URL's password or token. An SSH user name (`git@`) stays, since it is part of the address. */
export function withoutCredentials(url: string): string {
  const parts = /^((?:[\w+.-]+::)?[a-z][\w+.-]*:\/\/)([^/]*@)?(.*)$/is.exec(url);
  if (!parts) return url;
  const [, scheme = "", user = "", rest = ""] = parts;
  if (/ssh/i.test(scheme)) return scheme + user.replace(/:.*@$/s, "@") + rest;
  return scheme + (/http/i.test(scheme) ? rest.replace(/[?#].*$/s, "") : rest);
}

/**
 * Whether an address names its host in full. Then `insteadOf` only says how this device reaches it, by a mirror say.
 * Anything else that is rewritten, such as `gh:org/app`, is a shorthand that no other device knows.
 */
const namesItsHost = (url: string): boolean => /^((https?|ssh|git):\/\/)?[^/:]*\.[^/:]*[:/]/.test(url) && /:/.test(url);

const known = new LRUCache<string, { sources: string[]; stamp: string; settings: RemoteSettings }>({ max: 256 });

/** What git's settings say about a repository's remotes. */
export class RemoteSettings {
  readonly remotes: Remote[];
  readonly #settings: Map<string, string>;

  private constructor(remotes: Remote[], settings: Map<string, string>) {
    this.remotes = remotes;
    this.#settings = settings;
  }

  /** Asks git, unless no settings file has changed since it was last asked. */
  static async read(git: Git, commonDir: string): Promise<RemoteSettings> {
    const key = [git.cwd, commonDir, git.variable("HOME"), git.variable("XDG_CONFIG_HOME"), git.rulesKey()].join("\0");
    const last = known.get(key);
    if (last && last.stamp === stampOf(last.sources)) return last.settings;
    const own = join(commonDir, "config");
    const before = stampOf([own]);
    const { settings, files } = await readSettings(git);
    const sources = [own, ...files];
    const stamp = stampOf(sources);
    const names = [...settings.keys()].flatMap((name) => /^remote\.(.*)\.url$/s.exec(name)?.[1] ?? []);
    const rewrites = [...settings.keys()].some((name) => /^url\..*\.insteadof$/s.test(name));
    const spell = (url: string): string => (/^[^/]*:/.test(url) ? withoutCredentials(url) : resolve(git.cwd, url));
    const remotes = await Promise.all(
      names.map(async (name) => {
        const written = settings.get(`remote.${name}.url`) ?? "";
        const used = (rewrites && (await git.ask(["ls-remote", "--get-url", "--", name]))) || written;
        return { name, url: spell(namesItsHost(written) ? written : used), spellings: [written, used].map(spell) };
      }),
    );
    const read = new RemoteSettings(remotes, settings);
    if (stampOf([own]) === before) known.set(key, { sources, stamp, settings: read });
    return read;
  }

  /** The remote that identifies the project: `origin`, or the one that `git clone` made under another name. */
  get own(): Remote | null {
    return this.#named("origin") ?? this.remotes[0] ?? null;
  }

  /** The remote from which a partial clone gets the objects that it left out. Null in a whole clone. */
  get promisor(): Remote | null {
    const marked = this.remotes.find(({ name }) => !isFalse(this.#settings.get(`remote.${name}.promisor`) ?? "false"));
    return marked ?? this.#named(this.#settings.get("extensions.partialclone"));
  }

  /** The remote that new branches are pushed to. */
  get forPushing(): Remote | null {
    return this.#named(this.#settings.get("remote.pushdefault")) ?? this.own;
  }

  /** The remote that a fork was made from, by its usual name. */
  get upstream(): Remote | null {
    return this.#named("upstream");
  }

  /** The remote whose branch of the same name the local `branch` is set to follow. */
  followedBy(branch: string): Remote | null {
    const follows = this.#settings.get(`branch.${branch}.merge`) === `refs/heads/${branch}`;
    return follows ? this.#named(this.#settings.get(`branch.${branch}.remote`)) : null;
  }

  #named(wanted: string | undefined): Remote | null {
    return this.remotes.find(({ name }) => name === wanted) ?? null;
  }
}
