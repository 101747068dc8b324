// The MCP entry in Codex's config.toml. The text is edited, to keep comments, and parsed, to prove the edit right.
import { isDeepStrictEqual } from "node:util";
import { parse, stringify, TomlError } from "smol-toml";
import * as z from "zod";
import type { SettingsEdit } from "./adapter.ts";
import { AGENT_VARIABLES } from "./folders.ts";
import { MCP_NAME } from "./json-settings.ts";
import { BrokenSettings } from "./jsonc.ts";

const Table = z.record(z.string(), z.unknown());
const OWN_TABLE = new RegExp(String.raw`^\s*\[\s*mcp_servers\s*\.\s*["']?${MCP_NAME}["']?\s*[.\]]`);

/** Codex gives an MCP server only the variables that its entry lists. */
const FORWARDED = ["WAYMARK_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR", ...AGENT_VARIABLES];

/** The settings as our entry, and all the rest. */
function divide(text: string): { entry: Record<string, unknown> | undefined; rest: unknown } {
  const { mcp_servers, ...others } = parse(text, { integersAsBigInt: "asNeeded" });
  const { [MCP_NAME]: entry, ...servers } = Table.safeParse(mcp_servers).data ?? {};
  return { entry: Table.safeParse(entry).data, rest: { others, servers } };
}

function withoutEntry(text: string): string {
  const kept: string[] = [];
  let inside = false;
  for (const line of text.split(/(?<=\n)/)) {
    if (/^\s*\[/.test(line)) {
      inside = OWN_TABLE.test(line);
      if (inside && kept.at(-1)?.trim() === "") kept.pop();
    }
    if (!inside || /^\s*(#|$)/.test(line)) kept.push(line);
  }
  return kept.join("");
}

function checked<T>(read: () => T, describe: (error: TomlError) => string): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof TomlError ? new BrokenSettings(describe(error)) : error;
  }
}

export function withTomlMcpServer(waymark: readonly string[] | null): SettingsEdit["apply"] {
  return (original) => {
    const text = original ?? "";
    const before = checked(
      () => divide(text),
      ({ line }) => `line ${line} is not valid TOML`,
    );
    const entry = waymark
      ? { command: waymark[0], args: [...waymark.slice(1), "mcp"], env_vars: before.entry?.env_vars ?? FORWARDED }
      : undefined;
    const wanted = entry && { ...before.entry, ...entry };
    if (isDeepStrictEqual(before.entry, wanted)) return original;

    const rest = withoutEntry(text);
    const table = wanted ? `${rest && "\n"}${stringify({ mcp_servers: { [MCP_NAME]: wanted } }).trim()}\n` : "";
    const result = rest + table.replaceAll("\n", text.includes("\r\n") ? "\r\n" : "\n");
    const unusual = `its MCP servers are not written as [mcp_servers.NAME] tables`;
    const after = checked(
      () => divide(result),
      () => unusual,
    );
    if (!isDeepStrictEqual(after, { entry: wanted, rest: before.rest })) throw new BrokenSettings(unusual);
    return result;
  };
}
