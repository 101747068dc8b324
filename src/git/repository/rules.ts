import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import type { RepoPath } from "../objects/path.ts";
import type { Git } from "../process/git.ts";
import { fields, QueryProcess } from "../process/query-process.ts";
import { opaqueFilter } from "./filters.ts";

/** What git does to one path's bytes between the disk and a blob. */
interface Conversion {
  /** A filter such as LFS. */
  filtered: boolean;
  /** The name of that filter, unless it is LFS. Waymark cannot know what any other does. */
  opaqueFilter: string | null;
  /** `ident` or `working-tree-encoding`. */
  recoded: boolean;
  /** CRLF may become LF when git stores the file. */
  normalised: boolean;
  /** LF may become CRLF when git writes the file. */
  crlf: boolean;
}

const ATTRIBUTES = ["filter", "ident", "working-tree-encoding", "text", "crlf", "eol"];
export const isFalse = (value: string): boolean => ["false", "no", "off", "0", ""].includes(value.toLowerCase());

/** Returns a string that changes whenever one of the files is written, replaced, made or removed. */
export function stampOf(paths: readonly string[]): string {
  const stamp = (path: string): string => {
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats ? `${stats.ino}:${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}` : "";
    } catch {
      return "";
    }
  };
  return paths.map(stamp).join();
}

/** Asks git for its settings. `files` are those that they came from, and the user's own, which may not exist yet. */
export async function readSettings(git: Git): Promise<{ settings: Map<string, string>; files: string[] }> {
  const listing = await git.text(["config", "--list", "--show-origin", "-z"]);
  const settings = new Map<string, string>();
  const files = new Set([join(homeOf(git), ".gitconfig"), join(settingsFolder(git), "config")]);
  for (const [, origin = "", name = "", value = "true"] of listing.matchAll(/([^\0]*)\0([^\n\0]*)(?:\n([^\0]*))?\0/g)) {
    // A remote fetches from its first address. For any other setting, the last value holds.
    if (!/^remote\..*\.url$/s.test(name) || !settings.get(name)) settings.set(name, value);
    if (origin.startsWith("file:")) files.add(resolve(git.cwd, origin.slice("file:".length)));
  }
  return { settings, files: [...files] };
}

const homeOf = (git: Git): string => git.variable("HOME") ?? "/";
const settingsFolder = (git: Git): string =>
  join(git.variable("XDG_CONFIG_HOME") || join(homeOf(git), ".config"), "git");

/** The ignore rules, attributes and settings of one work tree, as git itself reads them. */
export class Rules {
  /** False if git ignores the executable bit (`core.filemode`). */
  readonly trustsMode: boolean;
  /** Whether this is a sparse checkout, in which git looks at a file outside the patterns only if it is on disk. */
  readonly isSparse: boolean;
  /** Attribute files that lie outside the work tree. */
  readonly attributeFiles: string[];
  readonly autocrlf: "true" | "input" | "false";
  /** Runs git in the work tree, with its settings. */
  readonly git: Git;
  readonly #settings: Map<string, string>;
  readonly #textIsCrlf: boolean;
  readonly #sources: string[];
  readonly #stamp: string;
  readonly #ignore: QueryProcess;
  readonly #attributes: QueryProcess;

  private constructor(git: Git, commonDir: string, settings: Map<string, string>, origins: string[], index?: string) {
    this.git = git;
    this.#settings = settings;
    const [home, folder] = [homeOf(git), settingsFolder(git)];
    const file = (name: string, usual: string): string =>
      resolve(git.cwd, settings.get(name)?.replace(/^~(?=\/)/, home) ?? join(folder, usual));
    const autocrlf = settings.get("core.autocrlf") ?? "false";
    this.autocrlf = autocrlf.toLowerCase() === "input" ? "input" : isFalse(autocrlf) ? "false" : "true";
    this.#textIsCrlf = this.autocrlf === "true" || (this.autocrlf === "false" && settings.get("core.eol") === "crlf");
    this.trustsMode = !isFalse(settings.get("core.filemode") ?? "true");
    this.isSparse = !isFalse(settings.get("core.sparsecheckout") ?? "false");
    this.attributeFiles = [file("core.attributesfile", "attributes"), join(commonDir, "info", "attributes")];
    this.#sources = [
      ...origins,
      ...this.attributeFiles,
      file("core.excludesfile", "ignore"),
      join(commonDir, "info", "exclude"),
    ];
    this.#stamp = stampOf(this.#sources);
    // Neither command needs the whole index, and a large one takes long to load.
    const indexless = git
      .in(git.cwd, { GIT_INDEX_FILE: index ?? join(commonDir, "waymark-no-such-index"), GIT_FLUSH: "1" })
      .with({ "index.sparse": "false" });
    const ignore = ["check-ignore", ...(index ? [] : ["--no-index"]), "--stdin", "-z", "-v", "-n"];
    this.#ignore = new QueryProcess(indexless, ignore);
    this.#attributes = new QueryProcess(indexless, ["check-attr", "--stdin", "-z", ...ATTRIBUTES]);
  }

  /**
   * Reads git's settings. `sources` are further files whose change makes the rules stale. `index` gives an index of the
   * rule files that git reads from there because they are not on disk, if there are any.
   */
  static async load(
    git: Git,
    commonDir: string,
    sources: string[],
    index: Promise<string | undefined>,
  ): Promise<Rules> {
    const [{ settings, files }, indexFile] = await Promise.all([readSettings(git), index]);
    return new Rules(git, commonDir, settings, [...sources, ...files], indexFile);
  }

  /** Whether git overlooks even a file outside the patterns that is on disk. */
  get expectsFilesOutside(): boolean {
    return !isFalse(this.#settings.get("sparse.expectfilesoutsideofpatterns") ?? "false");
  }

  /** Whether git composes the accents in the names that it reads from the disk, which it does only on macOS. */
  get precomposes(): boolean {
    return process.platform === "darwin" && !isFalse(this.#settings.get("core.precomposeunicode") ?? "false");
  }

  /** Whether a rule or settings file outside the work tree has changed. The watcher reports those inside it. */
  get stale(): boolean {
    return stampOf(this.#sources) !== this.#stamp;
  }

  /** Whether the ignore rules match `path`, tracked or not. No directory above `path` may be a symlink. */
  async ignores(path: RepoPath): Promise<boolean> {
    // The leading "./" keeps a name that starts with a colon from being read as pathspec magic.
    const pattern = (await this.#ignore.ask(`./${path}\0`, fields(4))).toString("latin1").split("\0")[2];
    return pattern !== undefined && pattern !== "" && !pattern.startsWith("!");
  }

  async conversion(path: RepoPath): Promise<Conversion> {
    const answer = (await this.#attributes.ask(`${path}\0`, fields(3 * ATTRIBUTES.length)))
      .toString("latin1")
      .split("\0");
    const [filter, ident, encoding, text, legacy, eol] = ATTRIBUTES.map((_, at) => answer[at * 3 + 2]);
    const has = (value?: string): boolean => value !== "unspecified" && value !== "unset";
    const mode = text === "unspecified" ? legacy : text;
    const normalised = mode !== "unset" && (has(mode) || has(eol) || this.autocrlf !== "false");
    const crlf = normalised && (eol === "crlf" || (eol !== "lf" && mode !== "input" && this.#textIsCrlf));
    const recoded = has(ident) || has(encoding);
    return { filtered: has(filter), opaqueFilter: opaqueFilter(filter), recoded, normalised, crlf };
  }

  /** Whether `filter` is set up here, and changes a file only on its way out of git. */
  onlySmudges(filter: string): boolean {
    const has = (command: string): boolean => Boolean(this.#settings.get(`filter.${filter}.${command}`));
    return has("smudge") && !has("clean") && !has("process");
  }

  /** Ends the git processes. The next question starts new ones, which read the rule files afresh. */
  close(): void {
    this.#ignore.close();
    this.#attributes.close();
  }
}
