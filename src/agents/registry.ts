import * as z from "zod";
import { WaymarkError } from "../domain/errors.ts";
import { claude } from "./adapters/claude/claude.ts";
import { codex } from "./adapters/codex/codex.ts";
import { copilot } from "./adapters/copilot/copilot.ts";
import { gemini } from "./adapters/gemini.ts";
import { opencode } from "./adapters/opencode/opencode.ts";
import { pi } from "./adapters/pi/pi.ts";
import { qwen } from "./adapters/qwen.ts";
import type { Adapter } from "./contract/adapter.ts";

/**
 * Every agent that Waymark can resume. To add one, add its adapter here. Lists are shown in this order, and a file that
 * the user names belongs to the first adapter that recognises its header.
 */
const REGISTERED = [claude, codex, pi, gemini, qwen, opencode, copilot];

export const AgentName = z.enum(REGISTERED.map(({ name }) => name));
export type AgentName = z.infer<typeof AgentName>;

export const adapters: readonly Adapter<AgentName>[] = REGISTERED;

/** SpecStory Markdown and the plain form have no agent of their own, so they are resumed only as a copy. */
export const Format = z.enum([...AgentName.options, "specstory", "plain"]);
export type Format = z.infer<typeof Format>;

/** The variables that say where the agents keep their files. */
export const AGENT_VARIABLES: readonly string[] = ["HOME", ...adapters.flatMap(({ variables }) => variables)];

export function adapterOf(agent: AgentName): Adapter<AgentName> {
  const adapter = adapters.find(({ name }) => name === agent);
  if (!adapter) throw new Error(`no adapter is registered for ${agent}`);
  return adapter;
}

export function isResumable(format: Format): format is AgentName {
  return adapters.some(({ name }) => name === format);
}

export const sharesServer = (agent: AgentName): boolean => adapterOf(agent).sharesServer === true;

export const compresses = (format: Format): boolean => isResumable(format) && adapterOf(format).compresses === true;

/** The name that people know an agent or a format by. */
export function titleOf(format: Format): string {
  return isResumable(format) ? adapterOf(format).title : { specstory: "SpecStory", plain: "plain JSONL" }[format];
}

/** The agent that a user means by `name`: `claude`, `claude-code` and `Claude Code` are the same. */
export function agentNamed(name: string): AgentName {
  const { data } = AgentName.safeParse(name.toLowerCase().replace(/^github[ _-]|[ _-](code|cli)$/g, ""));
  if (data) return data;
  const hint = `use one of ${AgentName.options.join(", ")}`;
  throw new WaymarkError("unknown-agent", `Waymark knows no agent named ${JSON.stringify(name)}`, hint);
}
