// Lists all the conversations that the agents have on this machine, whatever their directories.
import { randomUUID } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import type { Environment, OtherConversation } from "./contract/adapter.ts";
import type { ConversationOnDisk } from "./conversation-files.ts";
import { firstInFile, linesOf } from "./files/jsonl.ts";
import { conversationInFile } from "./find.ts";
import { type AgentName, adapterOf, adapters } from "./registry.ts";

export type PastConversation = { agent: AgentName; path: string } & Partial<OtherConversation>;

/** Lists them without opening any. An agent whose folder cannot be listed is passed to `onError`. */
export function pastConversations(
  env: Environment,
  onError: (agent: AgentName, error: unknown) => void,
): PastConversation[] {
  return adapters.flatMap((adapter) => {
    try {
      const paths = [...adapter.candidates(env, "/"), ...(adapter.archived?.(env) ?? [])];
      const all = [...paths.map((path) => ({ path })), ...(adapter.otherConversations?.(env) ?? [])];
      return all.map((one) => ({ ...one, agent: adapter.name }));
    } catch (error) {
      onError(adapter.name, error);
      return [];
    }
  });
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
  const { title, header: headerIn } = adapterOf(past.agent);
  const path = past.read ? join(scratch, `${randomUUID()}.jsonl`) : past.path;
  try {
    if (past.read) writeFileSync(path, past.read(), { mode: 0o600 });
    const header = firstInFile(path, headerIn);
    if (!header)
      throw new WaymarkError("unknown-conversation-format", `it holds no conversation of ${title}`, "check the file");
    if (header.subagent) return await work(null);
    const found = conversationInFile({ env, root: "/" }, path);
    const cwd = past.cwd ?? found.cwd;
    return await work({ ...found, cwd, origin: { ...found.origin, root: cwd, directory: "" } });
  } finally {
    if (past.read) rmSync(path, { force: true });
  }
}

/** The last git branch that a stretch of a transcript names. */
export function branchIn(agent: AgentName, bytes: Buffer): string | null {
  let branch: string | null = null;
  for (const { value } of linesOf(bytes)) branch = adapterOf(agent).header(value)?.branch || branch;
  return branch === "HEAD" ? null : branch;
}
