// Finds, on disk, the project's files through which an agent runs commands or gains permissions.
import { lstatSync, readdirSync, readFileSync, readlinkSync, type Stats } from "node:fs";
import { posix } from "node:path";
import { foldName, joinPath, parentPath, pathOnDisk, type RepoPath, toRepoPath } from "../git/objects/path.ts";
import { ifReadable } from "./files/folders.ts";
import { type AgentName, adapterOf, adapters } from "./registry.ts";

export interface SettingsFile {
  /** No symlink lies above it. */
  path: RepoPath;
  isLink: boolean;
}

const MOST_LINKS = 40;
const LONGEST_PATH = 1024;
/** A settings file calls a script, which may call another, and so on this many times. */
const MOST_CALLS = 3;
const LARGEST_SCRIPT = 4 * 1024 * 1024;

/** Lists the agents that a command line names, as `claude` or `npx @google/gemini-cli` do. */
export function agentsIn(command: string): AgentName[] {
  const programs = command.split(/[\s;&|()"'`]+/).map((word) => posix.basename(word).replace(/@.*/, ""));
  return adapters
    .map(({ name }) => name)
    .filter((name) => programs.some((program) => program.replace(/-(ai|code|cli|coding-agent)$/, "") === name));
}

/** Lists the words of a file that may be the path of something that it runs. */
function pathsNamedIn(path: RepoPath, text: string): Set<string> {
  // Markdown runs only the hooks in its front matter, and inline commands. Its prose may name any file of the project.
  const active = /\.md$/i.test(path) ? (text.match(/^---.*?\n---|!`[^`]*`|```!.*?```/gs) ?? []).join("\n") : text;
  const plain = active
    .replace(/\b(Read|Edit|Write)\([^()\n]*\)/g, "")
    .replaceAll("\\/", "/")
    .replace(/(\$\{?\w+\}?|\$\([^()\n]*\))\\?["']?\//g, "./");
  const words = [...plain.split(/[\s"'`\\;&|<>()[\]{},=:*]+/), ...plain.split(/\\?["'\n]/)];
  return new Set(words.filter((word) => word !== "" && word.length < LONGEST_PATH && !word.includes("\0")));
}

class SettingsSearch {
  readonly found = new Map<RepoPath, SettingsFile>();
  readonly #root: string;
  /** The most further calls that each path was followed with. */
  readonly #visited = new Map<RepoPath, number>();

  constructor(root: string) {
    this.#root = root;
  }

  namesIn(directory: RepoPath): RepoPath[] {
    return ifReadable(() => readdirSync(pathOnDisk(this.#root, directory), "latin1")) ?? [];
  }

  /** Lists the paths below `directory` that match the names in `wanted`, in any letter case. */
  matching(directory: RepoPath, [first = "", ...rest]: readonly string[], names = this.namesIn(directory)): RepoPath[] {
    const paths = names.filter((name) => foldName(name) === foldName(first)).map((name) => joinPath(directory, name));
    if (rest.length === 0) return paths;
    // A symlink on the way decides what the agent finds, but what lies outside the workspace is not searched.
    return paths.flatMap((path) => {
      const links: RepoPath[] = [];
      const real = this.#resolve(path, links);
      const inner = real === null ? [] : this.matching(real, rest);
      if (real === null || inner.length > 0)
        for (const link of links) this.found.set(link, { path: link, isLink: true });
      return inner;
    });
  }

  /** Adds a file, or all that is in a folder, and the symlinks that lead there. */
  add(path: RepoPath, project: RepoPath, calls: number, except: readonly string[] = []): void {
    const links: RepoPath[] = [];
    const real = this.#resolve(path, links);
    for (const link of links) this.found.set(link, { path: link, isLink: true });
    if (real === null || (this.#visited.get(real) ?? -1) >= calls) return;
    this.#visited.set(real, calls);
    const stats = this.#stat(real);
    if (stats?.isDirectory()) {
      for (const name of this.namesIn(real))
        if (name !== ".git" && !except.includes(name))
          this.add(joinPath(real, name), project, name === "node_modules" ? 0 : calls);
    } else if (stats?.isFile()) {
      this.found.set(real, { path: real, isLink: false });
      if (calls > 0 && stats.size <= LARGEST_SCRIPT) this.#addCalled(real, project, calls - 1);
    }
  }

  #addCalled(file: RepoPath, project: RepoPath, calls: number): void {
    const text = ifReadable(() => readFileSync(pathOnDisk(this.#root, file), "latin1")) ?? "";
    const directories = [...new Set(["", project, parentPath(file)])].map((directory) => ({
      directory,
      names: new Set([".", "..", "", ...this.namesIn(directory).map(foldName)]),
    }));
    for (const word of pathsNamedIn(file, text)) {
      // An import leaves out the suffix.
      const names = /^\.\.?\//.test(word) ? [word, `${word}.js`, `${word}.ts`] : [word];
      const first = foldName(word.split("/", 1)[0] ?? "");
      for (const { directory } of directories.filter((known) => known.names.has(first)))
        for (const path of names.map((name) => (name.startsWith("/") ? name : joinPath(directory, name)))) {
          const links: RepoPath[] = [];
          const real = this.#resolve(path, links);
          if (real === null ? links.length > 0 : this.#stat(real)?.isFile()) this.add(path, project, calls);
        }
    }
  }

  #stat(path: RepoPath): Stats | undefined {
    try {
      return lstatSync(pathOnDisk(this.#root, path), { throwIfNoEntry: false });
    } catch {
      // A word from a script need not be a possible path.
      return undefined;
    }
  }

  /** Follows the symlinks in `path` and adds them to `links`. Returns null if the path ends outside the workspace. */
  #resolve(path: string, links: RepoPath[]): RepoPath | null {
    const top = toRepoPath(this.#root);
    const inside = (absolute: string): RepoPath | null =>
      `${absolute}/`.startsWith(`${top}/`) ? absolute.slice(top.length + 1) : null;
    let at = path.startsWith("/") ? "/" : top;
    const ahead = path.split("/");
    for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
      const next = posix.join(at, name).replace(/(?<=.)\/$/, "");
      const inner = inside(next);
      if (!inner || !this.#stat(inner)?.isSymbolicLink()) {
        at = next;
        continue;
      }
      if (links.push(inner) > MOST_LINKS) return null;
      const target = readlinkSync(pathOnDisk(this.#root, inner), "latin1");
      if (target.startsWith("/")) at = "/";
      ahead.unshift(...target.split("/"));
    }
    return inside(at);
  }
}

/**
 * Lists the agents' settings in `directories` of the workspace at `root`, the symlinks on the way to them, and the files
 * that they name, such as a hook's script. Names match in any letter case, as they do on some file systems.
 */
export function settingsFilesIn(
  root: string,
  directories: Iterable<RepoPath>,
  agents: readonly AgentName[],
): SettingsFile[] {
  const search = new SettingsSearch(root);
  for (const directory of directories) {
    const names = search.namesIn(directory);
    for (const { projectSettings, notSettings } of agents.map(adapterOf)) {
      for (const wanted of projectSettings)
        for (const path of search.matching(directory, wanted.split("/"), names))
          search.add(path, directory, MOST_CALLS, notSettings);
    }
  }
  return [...search.found.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}
