// Hooks and MCP servers in JSON settings, which the agents that have them lay out alike.
import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import type { HookEvent, SettingsEdit } from "../contract/adapter.ts";
import { quoted, relayPrefix } from "./hook-clients.ts";
import { type JsonPath, put, remove, valueAt } from "./jsonc.ts";

type Apply = SettingsEdit["apply"];

/** Waymark's hooks, by the agent's name for each. A time-out is in the agent's own unit. */
export type Hooks = Record<string, { event: HookEvent; timeout?: number }>;

export const MCP_NAME = "waymark";

/** Ends each hook's command. `|| true` hides failures, as exit code 2 stops an agent. The comment marks it as ours. */
const HOOK_ENDING = " || true # waymark";

const Groups = z
  .array(z.object({ hooks: z.array(z.object({ command: z.string() }).catch({ command: "" })) }).catch({ hooks: [] }))
  .catch([]);
const Group = z.record(z.string(), z.unknown());

/** Makes an edit of `change`. A missing or empty file counts as `{}`, and stays as it is if nothing is added. */
function editing(change: (text: string) => string): Apply {
  return (text) => {
    const before = text?.trim() ? text : "{}\n";
    const after = change(before);
    return after === before ? text : after;
  };
}

function ownHooks(text: string, event: string): JsonPath[] {
  return Groups.parse(valueAt(text, ["hooks", event])).flatMap(({ hooks }, group) =>
    hooks.flatMap(({ command }, index) =>
      command.endsWith(HOOK_ENDING) ? [["hooks", event, group, "hooks", index]] : [],
    ),
  );
}

function withoutHook(text: string, path: JsonPath): string {
  const group = path.slice(0, 3);
  const { hooks } = Group.parse(valueAt(text, group));
  return remove(text, Array.isArray(hooks) && hooks.length === 1 ? group : path);
}

/** Adds or updates Waymark's hooks or, if `waymark` is null, removes them. A time-out that the user set stays. */
export function withHooks(agent: string, waymark: readonly string[] | null, hooks: Hooks): Apply {
  return editing((original) =>
    Object.entries(hooks).reduce((text, [name, { event, timeout }]) => {
      const own = ownHooks(text, name);
      if (!waymark) return own.reduceRight(withoutHook, text);
      const command = relayPrefix(waymark) + [...waymark, "hook", agent, event].map(quoted).join(" ") + HOOK_ENDING;
      const [first] = own;
      if (!first) return put(text, ["hooks", name, -1], { hooks: [{ type: "command", command, timeout }] });
      const updated = put(text, [...first, "command"], command);
      const lacksTimeout = timeout !== undefined && valueAt(text, [...first, "timeout"]) === undefined;
      return lacksTimeout ? put(updated, [...first, "timeout"], timeout) : updated;
    }, original),
  );
}

/** Adds or updates Waymark's MCP entry or, if `waymark` is null, removes it. An update keeps the user's own fields. */
export function withMcpServer(waymark: readonly string[] | null, defaults: object = {}): Apply {
  return withMcpEntry("mcpServers", waymark && { command: waymark[0], args: [...waymark.slice(1), "mcp"] }, defaults);
}

/** Does as `withMcpServer` does, for an agent that has its own form of entry, in the member `servers`. */
export function withMcpEntry(servers: string, entry: object | null, defaults: object = {}): Apply {
  const path = [servers, MCP_NAME];
  return editing((original) => {
    if (!entry) return remove(original, path);
    if (valueAt(original, path) === undefined) return put(original, path, { ...entry, ...defaults });
    return Object.entries(entry).reduce(
      (text, [name, value]) =>
        isDeepStrictEqual(valueAt(text, [...path, name]), value) ? text : put(text, [...path, name], value),
      original,
    );
  });
}
