// Takes the authors' directories out of what a page shows, since they hold logins and the names of other projects.
// It also redacts the wording that was recorded before Waymark did so, as a copy for a team does.

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
const HOME = /^(\/(?:home|Users)\/[^/]+|\/root)(?=\/|$)/;
/** Where a path can begin: not inside another, but also after a terminal's colour or an escaped line end. */
const START = String.raw`(?<=^|[^\w.~-]|\x1b\[[\d;]*[A-Za-z]|\\[nrt])`;
const END = String.raw`(?![\w-]|\.\w)`;

export class Cleaner {
  readonly #roots: Set<string>;
  readonly #homes: Set<string>;
  readonly #pattern: RegExp;
  readonly #rewordings: ReadonlyMap<string, string>;

  /**
   * `roots` are the project's directories on any device. A home directory that a root lies in need not be in `homes`.
   * `rewordings` replaces whole texts.
   */
  constructor(roots: string[], homes: string[], rewordings: ReadonlyMap<string, string> = new Map()) {
    this.#rewordings = rewordings;
    const absolute = (paths: string[]): Set<string> =>
      new Set(paths.map((path) => path.replace(/\/+$/, "")).filter((path) => path.startsWith("/")));
    this.#roots = absolute(roots);
    this.#homes = absolute([...homes, ...roots.flatMap((root) => HOME.exec(root)?.[0] ?? [])]);
    const paths = [...this.#roots, ...this.#homes].sort((a, b) => b.length - a.length);
    // Agents name their folders after the project's path, with a dash for each other character.
    const dashed = paths.filter((path) => path.lastIndexOf("/") > 0).map((path) => path.replace(/[^a-zA-Z0-9]/g, "-"));
    // A root like /app is also the path of a URL, so it counts only where a text begins with it.
    const isShallow = (path: string): boolean => this.#roots.has(path) && path.lastIndexOf("/") === 0;
    const whole = paths.map((path) => (isShallow(path) ? "^" : "") + escaped(path));
    const anyOf = (patterns: string[]): string => patterns.join("|") || "(?!)";
    this.#pattern = new RegExp(
      `${START}(${anyOf(whole)})${END}(/(?=[^\\s/]))?|(?:${anyOf(dashed)})(?![a-zA-Z0-9])`,
      "g",
    );
  }

  #replacement(path: string | undefined, slash = ""): string {
    if (path === undefined) return "-project";
    return this.#roots.has(path) ? (slash ? "" : ".") : `~${slash}`;
  }

  /** Makes the paths in the project relative to it, and writes a home directory as `~`. */
  text(given: string): string {
    const text = this.#rewordings.get(given) ?? given;
    return text.replace(this.#pattern, (_, path?: string, slash?: string) => this.#replacement(path, slash));
  }

  /** As `text`, for a text that comes in pieces, such as a terminal's output. A path may span several. */
  pieces(pieces: string[]): string[] {
    const whole = pieces.join("");
    const matches = [...whole.matchAll(this.#pattern)].reverse();
    let [copied, end] = [0, 0];
    return pieces.map((piece) => {
      end += piece.length;
      let text = "";
      for (let match = matches.at(-1); match && match.index < end; match = matches.at(-1)) {
        text += whole.slice(copied, match.index) + this.#replacement(match[1], match[2]);
        copied = match.index + match[0].length;
        matches.pop();
      }
      text += whole.slice(copied, Math.max(copied, end));
      copied = Math.max(copied, end);
      return text;
    });
  }

  /** Applies `text` to every string and key of a JSON value. */
  value<Value>(value: Value): Value {
    const json = JSON.stringify(value, (_, inner: unknown) => {
      if (typeof inner === "string") return this.text(inner);
      if (typeof inner !== "object" || inner === null || Array.isArray(inner)) return inner;
      return Object.fromEntries(Object.entries(inner).map(([key, field]) => [this.text(key), field]));
    });
    return JSON.parse(json);
  }
}
