// Takes the contents of files that a page does not show out of the tool calls that read or wrote them. A call's
// arguments tell only so much: what a build or a script prints stays.
import { basename, resolve } from "node:path/posix";
import type { Origin, ToolCall } from "../../agents/index.ts";
import { showPath, toRepoPath } from "../../git/objects/path.ts";
import { hasSecretName } from "../outgoing/secret-files.ts";
import { stringsIn } from "../reading/transcript.ts";
import type { TouchedFiles } from "./touched-files.ts";

const LEFT_OUT = "[Left out: it may hold a file that this page does not show.]";

const READS = /(^|_)((notebook)?read|view|grep|rg|search_file_content|read(_text|_many|_multiple)?_files?)$/i;
const EDITS = /(^|_)(write|create|(multi|notebook)?edit(or)?|replace|patch)(_file)?$/i;
const SHELL = /bash|shell|exec|terminal|command/i;
const MEMORY = /(^|_)memory$/i;
const PATH_ARGUMENT = /^((file|absolute|notebook|dir)_?)?paths?$|^file(name)?$/i;
const PATCHED_FILE = /^\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+)$/gm;
/** A program that prints files, at the start of a command. After a pipe it prints only what it is given. */
const PRINTS =
  /(?:^|[;&(\n]|\|\||\s-l?c\s+["']?)\s*(?:cat|sed|head|tail|nl|less|more|bat|awk|e?grep|rg|git (?:show|grep|blame))(?![\w-])((?:"[^"]*"|'[^']*'|[^;&|\n])*)/g;
/** The file that a command writes text into, as in `cat > FILE` or `tee FILE`. */
const WRITES_INTO = /(?:\b(?:cat|echo|printf)\b[^;&|\n]*?(?<!\d)>>?|\btee(?: -a)? )\s*["']?([^\s"';&|<>]+)/g;

const firstGroups = (text: string, pattern: RegExp): string[] =>
  [...text.matchAll(pattern)].map(([, group = ""]) => group);

const argumentsOf = ({ input }: ToolCall): [string, unknown][] =>
  typeof input === "object" && input !== null ? Object.entries(input) : [];

/** Returns a function that gives a tool call of the conversation from `origin` as the page may hold it. */
export function toolCallGuard(touched: TouchedFiles, { root, directory }: Origin): (tool: ToolCall) => ToolCall {
  const top = `${resolve("/", root)}/`;
  const isPlain = (path: string): boolean => {
    const whole = resolve(top, directory, path);
    return whole.startsWith(top) && touched.isPlain(toRepoPath(whole.slice(top.length)));
  };
  const hiddenNames = new Set(touched.hidden.map((path) => basename(showPath(path))));
  const isHidden = (word: string): boolean => hiddenNames.has(basename(word)) || hasSecretName(toRepoPath(word));
  const wordsOf = (text: string): string[] => text.split(/[\s"'`;&|<>()=,]+/).filter(Boolean);
  const printsOthers = (given: string): boolean => {
    // A word with a dot or a slash is taken for a path. With none, a search covers the whole directory.
    const paths = wordsOf(given.replace(/\d?>\S*/g, "")).filter((word) => /^[^-].*[./]|^[./]/.test(word));
    return paths.length === 0 || !paths.every(isPlain);
  };

  return (tool) => {
    const named = argumentsOf(tool).filter(([name]) => PATH_ARGUMENT.test(name));
    const text = stringsIn(tool.input).reverse().join("\n");
    const paths = [
      ...stringsIn(named.map(([, value]) => value)),
      ...firstGroups(text, PATCHED_FILE),
      ...tool.writes.map(({ path }) => resolve(top, path)),
    ];
    const withoutResult = { ...tool, result: tool.result && { ...tool.result, text: LEFT_OUT } };
    const withoutAnything = (files: string[]): ToolCall => ({
      ...withoutResult,
      input:
        files.length > 0 ? { path: [...new Set(files.map((path) => resolve(top, directory, path)))].join(", ") } : null,
      writes: [],
    });
    if (MEMORY.test(tool.name)) return withoutAnything([]);
    if (READS.test(tool.name)) return paths.length > 0 && paths.every(isPlain) ? tool : withoutResult;
    const isShell = SHELL.test(tool.name);
    const isEdit = EDITS.test(tool.name) || tool.writes.length > 0;
    const written = [...(isEdit || isShell ? paths : []), ...(isShell ? firstGroups(text, WRITES_INTO) : [])];
    const others = written.filter((path) => !path.startsWith("/dev/") && !isPlain(path));
    if (others.length > 0) return withoutAnything(others);
    if (isShell && (firstGroups(text, PRINTS).some(printsOthers) || wordsOf(text).some(isHidden))) return withoutResult;
    return paths.some(isHidden) ? withoutAnything(paths) : tool;
  };
}
