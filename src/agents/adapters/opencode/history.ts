// Reads opencode's conversations whatever their directory, and writes no mirror.
import { type Environment, MAIN, type StoredFile, SUBAGENTS } from "../../contract/adapter.ts";
import { reading } from "./database.ts";
import { databaseOf, mirrorPath } from "./paths.ts";
import { transcriptOf } from "./session-records.ts";

export interface ListedConversation {
  id: string;
  cwd: string;
  title: string;
  /** Where its mirror is or would be. Hooks and saves know the conversation by this path. */
  transcript: string;
  /** When it last changed, in milliseconds since 1970. */
  modified: number;
  /** Roughly the bytes of its transcript and its subagents'. */
  size: number;
}

/** Lists every conversation that has a message, without subagents. It reads no message's text. */
export function allConversations(env: Environment): ListedConversation[] {
  const database = databaseOf(env);
  const listed = reading(database, (snapshot) => {
    const [sessions, sizes] = [snapshot.sessionsIn("/"), snapshot.sizes()];
    const parents = new Map(sessions.map(({ id, parent }) => [id, parent]));
    const totals = new Map<string, number>();
    for (const [id, size] of sizes) {
      const line = new Set([id]);
      for (const member of line) {
        totals.set(member, (totals.get(member) ?? 0) + size);
        line.add(parents.get(member) ?? member);
      }
    }
    return sessions
      .filter(({ parent, last }) => parent === null && last !== null)
      .map(({ id, directory: cwd, title, active: modified }) => {
        return { id, cwd, title, transcript: mirrorPath({ database, id }), modified, size: totals.get(id) ?? 0 };
      });
  });
  return listed ?? [];
}

/** A conversation's transcript and then its subagents', as a checkpoint names them. Empty if it has been deleted. */
export function conversationFiles(env: Environment, id: string): StoredFile[] {
  const files = reading(databaseOf(env), (snapshot) =>
    snapshot.family(id).map((session) => ({
      name: session.id === id ? MAIN : `${SUBAGENTS}${session.id}.jsonl`,
      bytes: transcriptOf(snapshot, session, id),
    })),
  );
  return files ?? [];
}
