import { existsSync } from "node:fs";
import { join } from "node:path";
import { LRUCache } from "lru-cache";
import * as z from "zod";
import type { Environment, Git } from "./git.ts";

/** The variables by which git finds the user's own settings, ignore file and attributes. */
export const GitHome = z.object({ HOME: z.string().optional(), XDG_CONFIG_HOME: z.string().optional() });
export type GitHome = z.infer<typeof GitHome>;

export const sameGitHome = (a?: GitHome, b?: GitHome): boolean =>
  a?.HOME === b?.HOME && a?.XDG_CONFIG_HOME === b?.XDG_CONFIG_HOME;

/** Keeps one `Git` for each home, because `Repository.at` reuses its cache only for the same `Git` instance. */
export class GitHomes {
  readonly #own: GitHome;
  readonly #git: Git;
  readonly #others = new LRUCache<string, Git>({ max: 64 });

  constructor(git: Git) {
    this.#git = git;
    this.#own = { HOME: git.variable("HOME"), XDG_CONFIG_HOME: git.variable("XDG_CONFIG_HOME") };
  }

  /**
   * Returns the caller's home, or `known` if the caller gives none. An agent may start its MCP server without
   * `XDG_CONFIG_HOME`, which would hide the user's ignore file and let private files be saved. So the known value stays
   * in that case too, unless `~/.config/git` exists.
   */
  of({ HOME, XDG_CONFIG_HOME }: Environment, known: GitHome = this.#own): GitHome {
    if (!HOME) return known;
    const isWithheld = !XDG_CONFIG_HOME && HOME === known.HOME && !existsSync(join(HOME, ".config", "git"));
    return isWithheld ? known : { HOME, XDG_CONFIG_HOME };
  }

  git({ HOME, XDG_CONFIG_HOME }: GitHome = this.#own): Git {
    if (sameGitHome({ HOME, XDG_CONFIG_HOME }, this.#own)) return this.#git;
    const key = `${HOME}\0${XDG_CONFIG_HOME}`;
    const git = this.#others.get(key) ?? this.#git.in(this.#git.cwd, { HOME, XDG_CONFIG_HOME });
    this.#others.set(key, git);
    return git;
  }
}
