import { WaymarkError } from "../domain/errors.ts";
import { type Adapter, AgentName, type Format } from "./adapter.ts";
import { claude } from "./claude.ts";
import { codex } from "./codex.ts";
import { gemini } from "./gemini.ts";
import { pi } from "./pi.ts";
import { qwen } from "./qwen.ts";

export const adapters: Readonly<Record<AgentName, Adapter>> = { claude, codex, pi, gemini, qwen };

export function isResumable(format: Format): format is AgentName {
  return format !== "specstory" && format !== "plain";
}

/** The name that people know it by. */
export function titleOf(format: Format): string {
  return isResumable(format) ? adapters[format].title : { specstory: "SpecStory", plain: "plain JSONL" }[format];
}

/** The agent that a user means by `name`: `claude`, `claude-code` and `Claude Code` are the same. */
export function agentNamed(name: string): AgentName {
  const { data } = AgentName.safeParse(name.toLowerCase().replace(/[ _-](code|cli)$/, ""));
  if (data) return data;
  const hint = `use one of ${AgentName.options.join(", ")}`;
  throw new WaymarkError("unknown-agent", `Waymark knows no agent named ${JSON.stringify(name)}`, hint);
}

/** Whether an id may become a file's name or an argument. */
export function isSafeId(id: string): boolean {
  return /^\w[\w.-]{0,127}$/.test(id);
}
