import { existsSync } from "node:fs";
import { chmod, mkdir, readFile, readlink, realpath, rm, rmdir, stat } from "node:fs/promises";
import { dirname, isAbsolute, resolve } from "node:path";
import * as z from "zod";
import { nullIfMissing, WaymarkError } from "../domain/errors.ts";
import { replaceFile } from "../runtime/durable-files.ts";
import { encodingOf } from "../text/text-file.ts";
import type { Environment, SettingsEdit } from "./contract/adapter.ts";
import { within } from "./files/folders.ts";
import { parseJson } from "./files/jsonl.ts";
import { maybe } from "./parsing/entries.ts";
import { AGENT_VARIABLES, AgentName, adapterOf } from "./registry.ts";
import { relayPrefix } from "./settings/hook-clients.ts";
import { BrokenSettings } from "./settings/jsonc.ts";

export interface SettingsChange {
  /** The files that were written or removed: none if all was as it should be. */
  changed: string[];
  /** What the user still has to do. */
  notice: string | null;
}

const BOM = "\ufeff";
const AbsolutePath = z.string().refine(isAbsolute);
const Payload = z.object({ cwd: AbsolutePath, transcript_path: maybe(AbsolutePath) });

/** The file's new bytes, in its own encoding: null to remove it, and undefined to leave it. */
function edited(bytes: Buffer | null, { apply }: SettingsEdit): Buffer | null | undefined {
  const encoding = bytes ? encodingOf(bytes) : "utf-8";
  const encode = (text: string): Buffer => {
    const encoded = Buffer.from(text, encoding === "utf-8" ? "utf8" : "utf16le");
    return encoding === "utf-16be" ? encoded.swap16() : encoded;
  };
  const whole = bytes && new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const mark = whole?.startsWith(BOM) ? BOM : "";
  const before = whole?.slice(mark.length) ?? null;
  const after = apply(before);
  if (after === before) return undefined;
  if (bytes && !encode(whole ?? "").equals(bytes)) throw new BrokenSettings("it is neither UTF-8 nor UTF-16");
  return after === null ? null : encode(mark + after);
}

/** Writes a settings file and keeps its mode. It writes through a symlink, which often leads to the user's dotfiles. */
async function write(path: string, bytes: Buffer): Promise<void> {
  const dangling = async (): Promise<string> => resolve(dirname(path), await readlink(path).catch(() => path));
  const target = (await realpath(path).catch(nullIfMissing)) ?? (await dangling());
  const mode = ((await stat(target).catch(nullIfMissing))?.mode ?? 0o600) & 0o777;
  await mkdir(dirname(target), { recursive: true, mode: 0o700 });
  await replaceFile(target, bytes, mode);
  await chmod(target, mode);
}

/** Works out every file before any is written, so that a refusal changes nothing. */
async function plan(edits: readonly SettingsEdit[]): Promise<Map<string, Buffer | null>> {
  const changes = new Map<string, Buffer | null>();
  for (const edit of edits) {
    try {
      const bytes = edited(await readFile(edit.path).catch(nullIfMissing), edit);
      if (bytes !== undefined) changes.set(edit.path, bytes);
    } catch (error) {
      if (!(error instanceof BrokenSettings)) throw error;
      const hint = "fix that file, or move it away, and try again; none of this agent's settings were changed";
      throw new WaymarkError("broken-agent-settings", `cannot edit ${edit.path}: ${error.message}`, hint);
    }
  }
  return changes;
}

export async function change(edits: readonly SettingsEdit[]): Promise<string[]> {
  const changes = await plan(edits);
  for (const [path, bytes] of changes) await (bytes ? write(path, bytes) : rm(path));
  return [...changes.keys()];
}

/** The agents that have a settings folder for this user. */
export function agentsPresent(env: Environment): AgentName[] {
  return AgentName.options.filter((agent) => existsSync(adapterOf(agent).home(env)));
}

/** Adds the hooks, the MCP entry and the rewind command. `waymark` is the argv that runs Waymark, with absolute paths. */
export async function installHooks(
  agent: AgentName,
  env: Environment,
  waymark: readonly string[],
): Promise<SettingsChange> {
  const changed = await change(adapterOf(agent).settings(env, waymark, AGENT_VARIABLES));
  return { changed, notice: (changed.length > 0 && adapterOf(agent).afterInstall) || null };
}

export async function uninstallHooks(agent: AgentName, env: Environment): Promise<SettingsChange> {
  const { settings, home } = adapterOf(agent);
  const changed = await change(settings(env, null, AGENT_VARIABLES));
  // A folder that holds anything else is not removed.
  for (const path of changed)
    for (let folder = dirname(path); within(home(env), folder); folder = dirname(folder))
      await rmdir(folder).catch(() => {});
  return { changed, notice: null };
}

/** Whether `installHooks` would have nothing to do, other than to put the relay before hooks that work without it. */
export async function hooksInstalled(agent: AgentName, env: Environment, waymark: readonly string[]): Promise<boolean> {
  const prefix = JSON.stringify(relayPrefix(waymark)).slice(1, -1);
  const edits = adapterOf(agent)
    .settings(env, waymark, AGENT_VARIABLES)
    .map(
      ({ path, apply }): SettingsEdit => ({
        path,
        apply(text) {
          const after = apply(text);
          return after?.replaceAll(prefix, "") === text?.replaceAll(prefix, "") ? text : after;
        },
      }),
    );
  return (await plan(edits)).size === 0;
}

/**
 * Parses what an agent gave its hook on stdin, or returns null if that is invalid. The transcript may not exist yet at
 * the first prompt. A hook must print nothing: agents add its output to the model's context.
 */
export function parseHookPayload(text: string): { cwd: string; transcript: string | null } | null {
  const { data } = Payload.safeParse(parseJson(text));
  return data ? { cwd: data.cwd, transcript: data.transcript_path ?? null } : null;
}
