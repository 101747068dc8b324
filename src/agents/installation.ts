// Reads what is installed: which agents this user has, and what Waymark has put into their settings.
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename, delimiter, isAbsolute, join } from "node:path";
import * as z from "zod";
import { nullIfMissing } from "../domain/errors.ts";
import { isProgram } from "../runtime/programs.ts";
import { encodingOf } from "../text/text-file.ts";
import type { Environment } from "./contract/adapter.ts";
import { parseJson } from "./files/jsonl.ts";
import { agentsPresent } from "./hooks.ts";
import { AGENT_VARIABLES, AgentName, adapterOf } from "./registry.ts";

/** The agents that have a settings folder, and those that are on the `PATH` and have never been run. */
export function agentsFound(env: Environment): AgentName[] {
  const present = agentsPresent(env);
  const folders = (env.PATH ?? "").split(delimiter).filter((folder) => isAbsolute(folder));
  return AgentName.options.filter((agent) => {
    const [program = agent] = adapterOf(agent).command(null, {});
    return present.includes(agent) || folders.some((folder) => isProgram(join(folder, program)));
  });
}

/** The files that installing an agent's hooks writes. */
export const hookFiles = (agent: AgentName, env: Environment): string[] =>
  adapterOf(agent)
    .settings(env, null, AGENT_VARIABLES)
    .map(({ path }) => path);

/** The double-quoted strings in a text. JSON, TOML and JavaScript write them alike. */
const stringsIn = (text: string): string[] =>
  (text.match(/"(?:[^"\\\n]|\\.)*"/g) ?? []).flatMap((quoted) => z.string().safeParse(parseJson(quoted)).data ?? []);

/** Splits a shell command whose only quoting is by single quotes and backslashes. */
const wordsOf = (command: string): string[] =>
  (command.match(/(?:'[^']*'|\\.|[^\s'\\])+/g) ?? []).map((word) => word.replace(/'([^']*)'|\\(.)/g, "$1$2"));

/**
 * Returns the paths of Node, Perl and Waymark that an agent's settings name and that no longer exist, whichever
 * installation wrote them. Null if the settings hold nothing of Waymark's.
 */
export async function missingPrograms(agent: AgentName, env: Environment): Promise<string[] | null> {
  let named: string[] | null = null;
  for (const { path, apply } of adapterOf(agent).settings(env, null, AGENT_VARIABLES)) {
    const bytes = await readFile(path).catch(nullIfMissing);
    const text = bytes && new TextDecoder(encodingOf(bytes)).decode(bytes);
    const without = apply(text);
    if (text === null || without === text) continue;
    // Waymark's strings are those that uninstalling would remove. Each is a whole command, or one word of an argv.
    const others = new Set(stringsIn(without ?? ""));
    const own = stringsIn(text).filter((string) => !others.has(string));
    named ??= [];
    named.push(...own.flatMap((string) => (string.includes(` hook ${agent} `) ? wordsOf(string) : [string])));
  }
  const isOwnProgram = (word: string): boolean =>
    isAbsolute(word) && /^(node\w*|perl|waymark\.c?js)$/.test(basename(word));
  return named && [...new Set(named)].filter((word) => isOwnProgram(word) && !existsSync(word));
}
