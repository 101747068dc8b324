// Edits a settings file as text, which keeps its comments and its layout. TOML has several ways to write one setting,
// so each likely edit is tried in turn, and the first that parses to the wanted values is taken.
import { isDeepStrictEqual } from "node:util";
import { parse, TomlError } from "smol-toml";
import * as z from "zod";
import { WaymarkError } from "../domain/errors.ts";

/** A setting whose value is a string. Both names must be bare keys. */
export interface SettingName {
  table: string;
  key: string;
}

const Table = z.record(z.string(), z.unknown());
const STRING = `(?:"""[^]*?"""|'''[^]*?'''|"[^"\\r\\n]*"|'[^'\\r\\n]*')`;

/** Parses the text, and separates one setting from all the rest. Null if it is not TOML. */
function divide(text: string, { table, key }: SettingName): { value: unknown; rest: unknown } | null {
  try {
    const { [table]: own, ...others } = parse(text.replace(/\r\n?/g, "\n"));
    const { [key]: value, ...siblings } = Table.safeParse(own).data ?? {};
    return { value, rest: { others, siblings } };
  } catch (error) {
    if (error instanceof TomlError) return null;
    throw error;
  }
}

/** Yields the text with one match of `pattern` replaced, for each match. */
function* replacingEach(text: string, pattern: string, replace: (match: RegExpExecArray) => string): Generator<string> {
  for (const match of text.matchAll(new RegExp(pattern, "gm")))
    yield text.slice(0, match.index) + replace(match) + text.slice(match.index + match[0].length);
}

function* likelyEdits(text: string, { table, key }: SettingName, value: string | null): Generator<string> {
  const end = /\r\n?|\n/.exec(text)?.[0] ?? "\n";
  const [anyTable, anyKey] = [`["']?${table}["']?`, `["']?${key}["']?[ \\t]*=[ \\t]*`];
  if (value === null) {
    yield* replacingEach(
      text,
      `(?:${end})?^\\[${table}\\]${end}${key} = ${STRING}${end}(?=\\s*(?:\\[|(?![^])))`,
      () => "",
    );
    yield* replacingEach(
      text,
      `^[ \\t]*(?:${anyTable}[ \\t]*\\.[ \\t]*)?${anyKey}${STRING}[ \\t]*(?:${end})?`,
      () => "",
    );
    yield* replacingEach(text, ` ?${anyKey}${STRING}(?:[ \\t]*,)?`, () => "");
    yield* replacingEach(text, `,\\s*${anyKey}${STRING}`, () => "");
    return;
  }
  const line = `${key} = ${JSON.stringify(value)}`;
  yield* replacingEach(text, `(${anyKey})${STRING}`, ([, name]) => name + JSON.stringify(value));
  yield* replacingEach(text, `^[ \\t]*\\[[ \\t]*${anyTable}[ \\t]*\\].*`, ([header]) => header + end + line);
  yield* replacingEach(text, `^[ \\t]*${anyTable}[ \\t]*\\.`, ([start]) => `${table}.${line}${end}${start}`);
  for (const comma of ["", ","])
    yield* replacingEach(text, `^[ \\t]*${anyTable}[ \\t]*=[ \\t]*\\{`, ([start]) => `${start} ${line}${comma}`);
  yield `${text}${text && end}[${table}]${end}${line}${end}`;
}

/** Returns the value that the text itself gives a setting, or undefined if it leaves that to the default. */
export const settingIn = (text: string, name: SettingName): unknown => divide(text, name)?.value;

/** Returns the text with the setting changed, or without it for null. Throws if no edit leaves all else as it is. */
export function withSetting(text: string, name: SettingName, value: string | null): string {
  const before = divide(text, name);
  const wanted = before && { ...before, value: value ?? undefined };
  if (before && isDeepStrictEqual(before, wanted)) return text;
  for (const edited of before ? likelyEdits(text, name, value) : [])
    if (isDeepStrictEqual(divide(edited, name), wanted)) return edited;
  throw new WaymarkError(
    "bad-settings",
    `\`${name.table}.${name.key}\` could not be changed without disturbing the rest of config.toml`,
    value === null ? "take it out by hand" : `set it to "${value}" by hand`,
  );
}
