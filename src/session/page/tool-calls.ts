// Takes the contents of files that a page does not show out of the tool calls that read or wrote them. A call's
// arguments tell only so much: what a build or a script prints stays.

import { basename, resolve } from "node:path/posix";
import { withoutReminders } from "../../agents/copying/tool-records.ts";
import type { Message, ToolCall } from "../../agents/index.ts";
import { showPath, toRepoPath } from "../../git/objects/path.ts";
import { stringsIn } from "../../text/json-strings.ts";
import { hasSecretName } from "../outgoing/secret-files.ts";
import { editsIn } from "../reading/edits.ts";
import type { Transcript } from "../reading/transcript.ts";
import type { TouchedFiles } from "./touched-files.ts";

const LEFT_OUT = "[Left out: it may hold a file that this page does not show.]";

const READS = /(^|_)((notebook)?read|view|grep|rg|search_file_content|read(_text|_many|_multiple)?_files?)$/i;
const WRITES = /(^|_)(write|edit|create)(_file)?$/i;
const SHELL = /bash|shell|exec|terminal|command/i;
const MEMORY = /(^|_)memory$/i;
const PATH_ARGUMENT = /^((file|absolute|notebook|dir)_?)?paths?$|^file(name)?$/i;
/** A program that prints files, at the start of a command. After a pipe it prints only what it is given. */
const PRINTS =
  /(?:^|[;&(\n]|\|\||\s-l?c\s+["']?)\s*(?:cat|sed|head|tail|nl|less|more|bat|awk|e?grep|rg|git (?:show|grep|blame))(?![\w-])((?:"[^"]*"|'[^']*'|[^;&|\n])*)/g;
/** Git shows a changed file as it is on disk if its filter comes with a `textconv`, as git-crypt's does. */
const PRINTS_CHANGES = /\bgit\b[^;&|\n]*\b(diff|log|stash)\b/;
/** The file that a command writes text into, as in `cat > FILE` or `tee FILE`. */
const WRITES_INTO = /(?:\b(?:cat|echo|printf)\b[^;&|\n]*?(?<!\d)>>?|\btee(?: -a)? )\s*["']?([^\s"';&|<>]+)/g;

/** Where a command can send text without writing a file. `/dev/shm` holds real files. */
const STREAM = /^\/dev\/(null|tty|stdout|stderr|fd\/\d+)$/;

const firstGroups = (text: string, pattern: RegExp): string[] =>
  [...text.matchAll(pattern)].map(([, group = ""]) => group);

const argumentsOf = ({ input }: ToolCall): [string, unknown][] =>
  typeof input === "object" && input !== null ? Object.entries(input) : [];

/** Quoted lines, and the rest of a line whose start a copy left out, which may have been quoted. */
const QUOTED = /(?:^(?:>|\[… \d+ bytes left out …\])[^\n]*(?:\n|$))+/gm;

/**
 * Returns a function that gives a message of `transcript` as the page may hold it. A switch of agent turns earlier tool
 * calls into quoted text, whose arguments cannot be judged, so all of that is left out.
 */
export function messageGuard(touched: TouchedFiles, transcript: Transcript): (message: Message) => Message {
  const guard = toolCallGuard(touched, transcript);
  return (message) => {
    const { role, copied, text } = message;
    const tools = message.tools.map(guard).map((tool) => ({
      ...tool,
      result: tool.result && { ...tool.result, text: withoutReminders(tool.result.text) },
    }));
    if (role !== "assistant") return { ...message, tools, text: withoutReminders(text) };
    return { ...message, tools, text: copied ? text.replace(QUOTED, `> ${LEFT_OUT}\n\n`) : text };
  };
}

function toolCallGuard(touched: TouchedFiles, transcript: Transcript): (tool: ToolCall) => ToolCall {
  const { root, directory } = transcript.origin;
  const top = `${resolve("/", root)}/`;
  const isPlain = (path: string): boolean => {
    const whole = resolve(top, directory, path);
    return whole.startsWith(top) && touched.isPlain(toRepoPath(whole.slice(top.length)));
  };
  const hiddenNames = new Set(touched.hidden.map((path) => basename(showPath(path))));
  const wordsOf = (text: string): string[] => text.split(/[\s"'`;&|<>()=,]+/).filter(Boolean);
  const printsOthers = (given: string): boolean => {
    // A word with a dot or a slash is taken for a path. With none, a search covers the whole directory.
    const paths = wordsOf(given.replace(/\d?>\S*/g, "")).filter((word) => /^[^-].*[./]|^[./]/.test(word));
    return paths.length === 0 || !paths.every(isPlain);
  };
  const mayPrintOthers = (command: string): boolean =>
    firstGroups(command, PRINTS).some(printsOthers) ||
    wordsOf(command).some((word) => hasSecretName(toRepoPath(word))) ||
    (hiddenNames.size > 0 && PRINTS_CHANGES.test(command));

  return (tool) => {
    const withoutResult = { ...tool, result: tool.result && { ...tool.result, text: LEFT_OUT } };
    if (MEMORY.test(tool.name)) return { ...withoutResult, input: null };
    const named = stringsIn(argumentsOf(tool).flatMap(([name, value]) => (PATH_ARGUMENT.test(name) ? [value] : [])));
    if (READS.test(tool.name)) return named.length > 0 && named.every(isPlain) ? tool : withoutResult;

    const command = SHELL.test(tool.name) ? stringsIn(tool.input).reverse().join("\n") : "";
    const edited = [
      ...editsIn(transcript, tool).flatMap(({ path, from }) => [path, from ?? path]),
      ...tool.writes.map(({ path }) => path),
    ].map((path) => resolve(top, path));
    const written = [...edited, ...(WRITES.test(tool.name) ? named : []), ...firstGroups(command, WRITES_INTO)];
    const others = [
      ...written.filter((path) => !STREAM.test(path) && !isPlain(path)),
      ...[...named, ...wordsOf(command)].filter((word) => hiddenNames.has(basename(word))),
    ].map((path) => resolve(top, directory, path));
    if (others.length > 0) return { ...withoutResult, input: { path: [...new Set(others)].join(", ") }, writes: [] };
    return mayPrintOthers(command) ? withoutResult : tool;
  };
}
