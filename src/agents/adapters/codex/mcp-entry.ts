// Waymark's MCP entry in Codex's config.toml. It is edited as text, which keeps comments, and then parsed to check that
// nothing else changed.
import { isDeepStrictEqual } from "node:util";
import { parse, stringify, TomlError } from "smol-toml";
import * as z from "zod";
import type { SettingsEdit } from "../../contract/adapter.ts";
import { MCP_NAME } from "../../settings/json-settings.ts";
import { BrokenSettings } from "../../settings/jsonc.ts";

const Table = z.record(z.string(), z.unknown());
const OWN_TABLE = new RegExp(String.raw`^\s*\[\s*mcp_servers\s*\.\s*["']?${MCP_NAME}["']?\s*[.\]]`);

/** Codex gives an MCP server only the variables that its entry lists. */
const WAYMARK_VARIABLES = ["WAYMARK_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"];

/** Parses the settings, and separates Waymark's entry from all the rest. */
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

export function withTomlMcpServer(
  waymark: readonly string[] | null,
  agentVariables: readonly string[],
): SettingsEdit["apply"] {
  const variables = [...new Set([...WAYMARK_VARIABLES, ...agentVariables])];
  return (original) => {
    const text = original ?? "";
    const before = checked(
      () => divide(text),
      ({ line }) => `line ${line} is not valid TOML`,
    );
    const entry = waymark
      ? { command: waymark[0], args: [...waymark.slice(1), "mcp"], env_vars: before.entry?.env_vars ?? variables }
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
