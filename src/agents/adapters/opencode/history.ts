// Reads opencode's conversations whatever their directory, and writes no mirror.
import { type Environment, MAIN, type OtherConversation, type StoredFile, SUBAGENTS } from "../../contract/adapter.ts";
import { reading } from "./database.ts";
import { databaseOf, mirrorPath } from "./paths.ts";
import { transcriptOf } from "./session-records.ts";

/** Lists every conversation that has a message, under the path that its mirror would have. */
export function allConversations(env: Environment): OtherConversation[] {
  const database = databaseOf(env);
  return (reading(database, (snapshot) => snapshot.sessionsIn("/")) ?? [])
    .filter(({ parent, last }) => parent === null && last !== null)
    .map(({ id, directory }) => ({
      path: mirrorPath({ database, id }),
      cwd: directory,
      read: () => conversationFiles(env, id),
    }));
}

/** A conversation's transcript and then its subagents', as a checkpoint names them. Empty if it has been deleted. */
function conversationFiles(env: Environment, id: string): StoredFile[] {
  const files = reading(databaseOf(env), (snapshot) =>
    snapshot.family(id).map((session) => ({
      name: session.id === id ? MAIN : `${SUBAGENTS}${session.id}.jsonl`,
      bytes: transcriptOf(snapshot, session, id),
    })),
  );
  return files ?? [];
}
