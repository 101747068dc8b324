import { parse, TomlError } from "smol-toml";
import * as z from "zod";
import { WaymarkError } from "../domain/errors.ts";
import { parseBytes } from "../text/sizes.ts";
import { decodeText } from "../text/text-file.ts";

const SIZE = 'expected a number of bytes, or a size such as "50 MiB"';
const Size = z.union([z.number(), z.string().transform(parseBytes)], SIZE).pipe(z.number(SIZE).min(0));
const CommandList = z
  .union([z.string().transform((one) => [one]), z.array(z.string())], "expected a command, or a list of them")
  .default([]);
const section = <Shape extends z.ZodRawShape>(shape: Shape) => z.object(shape);

export const Settings = z.object({
  device: section({
    name: z.string().min(1).optional(),
    user: z.string().min(1).optional(),
    keyring: z.boolean().default(false),
  }),
  session: section({ base: z.string().min(1).optional() }),
  limits: section({
    "max-file-size": Size.default(50 * 2 ** 20),
    "max-new-bytes": Size.default(2 * 2 ** 30),
    "max-new-files": z.int().min(0).default(200_000),
    "max-received-bytes": Size.default(16 * 2 ** 30),
    "max-received-paths": z.int().min(0).default(2_000_000),
    "max-fetch-seconds": z.number().positive().max(86_400).default(900),
    "allow-home": z.boolean().default(false),
  }),
  captures: section({
    auto: z.boolean().default(true),
    "quiet-seconds": z.number().positive().max(3600).default(3),
    "keep-days": z.number().min(0).default(30),
    budget: Size.default(2 * 2 ** 30),
  }),
  conflicts: section({ automation: z.enum(["auto", "suggest-only", "off"]).default("auto") }),
  commands: section({ init: CommandList, run: CommandList }),
  agents: section({ autosave: z.enum(["off", "turn", "exit"]).default("off"), redact: z.boolean().default(true) }),
  proposals: section({ accept: z.enum(["ask", "all"]).default("ask") }),
  sync: section({ "upload-anchor": z.enum(["auto", "when-needed", "always"]).default("auto") }),
});
export type Settings = z.infer<typeof Settings>;

/**
 * Settings that are ignored in a repository's file. That file can come from a teammate, so it must not decide what this
 * device keeps or shares.
 */
const DEVICE_ONLY = [
  "device",
  "captures",
  "agents",
  "proposals",
  "limits.allow-home",
  "limits.max-fetch-seconds",
  "limits.max-received-bytes",
  "limits.max-received-paths",
];

export interface SettingsFile {
  path: string;
  bytes: Uint8Array;
  owner: "device" | "repository";
}

const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);

function broken(path: string, cause: string): WaymarkError {
  return new WaymarkError("bad-settings", `${path}: ${cause}`, "correct the file and try again; nothing was changed");
}

function parseFile({ path, bytes }: SettingsFile): Record<string, unknown> {
  try {
    return parse(decodeText(bytes));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw broken(path, `line ${error.line}: ${error.message.split("\n")[0]?.replace("Invalid TOML document: ", "")}`);
  }
}

const KNOWN = Object.entries(Settings.shape).flatMap(([table, { shape }]) =>
  Object.keys(shape).map((key) => `${table}.${key}`),
);

/** The setting whose name shares the most pairs of letters with `name`. */
function closest(name: string): string | undefined {
  const pairs = (text: string): string[] =>
    [
      ...text
        .toLowerCase()
        .replace(/[-_]/g, "")
        .matchAll(/(?=(..))/g),
    ].map(([, pair = ""]) => pair);
  const likeness = (known: string): number =>
    (2 * pairs(name).filter((pair) => pairs(known).includes(pair)).length) / (pairs(name).length + pairs(known).length);
  return KNOWN.filter((known) => likeness(known) > 0.6).sort((a, b) => likeness(b) - likeness(a))[0];
}

/**
 * Parses and merges settings files; later files override earlier ones. A wrong value is an error. An unknown name is
 * only a warning, since a newer version may know it.
 */
export function readSettings(files: SettingsFile[]): { settings: Settings; warnings: string[] } {
  const tables = Object.fromEntries(
    Object.keys(Settings.shape).map((name): [string, Record<string, unknown>] => [name, {}]),
  );
  const warnings: string[] = [];
  let settings = Settings.parse(tables);
  for (const file of files) {
    for (const [table, content] of Object.entries(parseFile(file))) {
      for (const [key, value] of isTable(content) ? Object.entries(content) : [["", content] as const]) {
        const name = key ? `${table}.${key}` : table;
        if (!KNOWN.includes(name)) {
          const meant = closest(name);
          warnings.push(`${file.path}: there is no setting \`${name}\`${meant ? `; did you mean \`${meant}\`?` : ""}`);
        } else if (file.owner === "repository" && (DEVICE_ONLY.includes(name) || DEVICE_ONLY.includes(table))) {
          warnings.push(`${file.path}: \`${name}\` is ignored here; it belongs in this device's config.toml`);
        } else tables[table] = { ...tables[table], [key]: value };
      }
    }
    const parsed = Settings.safeParse(tables);
    const [issue] = parsed.error?.issues ?? [];
    if (!parsed.success)
      throw broken(
        file.path,
        `\`${issue?.path.join(".")}\`: ${issue?.message.replace(/^Invalid (input|option): /, "")}`,
      );
    settings = parsed.data;
  }
  return { settings, warnings };
}

/** How far a pack or a tree from another device may expand, and how long a git remote that it names may take. */
export function receiveLimits(
  { limits }: Settings = readSettings([]).settings,
): Record<"bytes" | "paths" | "seconds", number> {
  return {
    bytes: limits["max-received-bytes"],
    paths: limits["max-received-paths"],
    seconds: limits["max-fetch-seconds"],
  };
}
