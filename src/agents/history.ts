// Lists all the conversations that the agents have on this machine, whatever their directories.

import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import type { Adapter, Environment, OtherConversation, StoredFile } from "./contract/adapter.ts";
import type { ConversationFile, ConversationOnDisk } from "./conversation-files.ts";
import { storedAt, withAgentFile } from "./files/agent-file.ts";
import { tellingPassedOver } from "./files/folders.ts";
import { firstInFile, linesOf } from "./files/jsonl.ts";
import { conversationInFile } from "./find.ts";
import { type AgentName, adapterOf, adapters } from "./registry.ts";

export type PastConversation = { agent: AgentName; path: string } & Partial<OtherConversation>;

const PASSED_OVER = {
  unreadable: "you have no permission to list this folder",
  symlink: "it is a symlink, which could lead to any file",
};

function listingOf(adapter: Adapter, env: Environment): Omit<PastConversation, "agent">[] {
  const paths = [...(adapter.mirrors ? [] : adapter.candidates(env, "/")), ...(adapter.archived?.(env) ?? [])];
  return [
    ...paths.filter((path) => existsSync(storedAt(path))).map((path) => ({ path })),
    ...(adapter.otherConversations?.(env) ?? []),
  ];
}

/** Lists those of `agents`, or of all, without opening any. What it cannot list goes to `onError`, by its path or agent. */
export function pastConversations(
  env: Environment,
  agents: readonly AgentName[] | undefined,
  onError: (what: string, error: unknown) => void,
): PastConversation[] {
  const passedOver = new Map<string, string>();
  const found = adapters.flatMap((adapter) => {
    if (agents && !agents.includes(adapter.name)) return [];
    try {
      return tellingPassedOver(
        (path, why) => passedOver.set(path, PASSED_OVER[why]),
        () => listingOf(adapter, env).map((one) => ({ ...one, agent: adapter.name })),
      );
    } catch (error) {
      onError(adapter.title, error);
      return [];
    }
  });
  for (const [path, reason] of passedOver) onError(path, new WaymarkError("no-conversation-file", reason, "check it"));
  return found;
}

/**
 * Gives `work` a past conversation's files, or null for a subagent's transcript, which goes with its parent's. Its root is
 * the directory that the agent ran in, or "/" if that is not known. One with no transcript gets one in `scratch` meanwhile.
 */
export async function withPastConversation<Result>(
  { env, scratch }: { env: Environment; scratch: string },
  past: PastConversation,
  work: (found: ConversationOnDisk | null) => Promise<Result>,
): Promise<Result> {
  const folder = join(scratch, randomUUID());
  try {
    const files = past.read && writeTemporarily(folder, past.read());
    const path = files ? files[0]?.path : past.path;
    const { title, header: headerIn } = adapterOf(past.agent);
    const header = path === undefined ? null : firstInFile(path, headerIn);
    if (path && !header) withAgentFile(path, (file) => file.refuseIncomplete());
    if (!path || !header)
      throw new WaymarkError("unknown-conversation-format", `it holds no conversation of ${title}`, "check the file");
    if (header.subagent) return await work(null);
    const found = conversationInFile({ env, root: "/" }, path);
    const cwd = past.cwd ?? found.cwd;
    return await work({
      ...found,
      cwd,
      files: files ?? found.files,
      origin: { ...found.origin, root: cwd, directory: "" },
    });
  } finally {
    if (past.read) rmSync(folder, { recursive: true, force: true });
  }
}

function writeTemporarily(folder: string, files: readonly StoredFile[]): ConversationFile[] {
  mkdirSync(folder, { mode: 0o700 });
  return files.map(({ name, bytes }, at) => {
    const path = join(folder, `${at}.jsonl`);
    writeFileSync(path, bytes, { mode: 0o600 });
    return { name, path, size: bytes.length, modified: statSync(path).mtimeMs, form: "rewritten" };
  });
}

/** The last git branch that a stretch of a transcript names. */
export function branchIn(agent: AgentName, bytes: Buffer): string | null {
  let branch: string | null = null;
  for (const { value } of linesOf(bytes)) branch = adapterOf(agent).header(value)?.branch || branch;
  return branch === "HEAD" ? null : branch;
}
