// Finds the session that a commit or a branch came from, by the sessions' notes of their commits.
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import type { Commit } from "../../git/history/commits.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Session } from "../core/session.ts";
import { changesIn, recognise } from "./own-commits.ts";

export interface Origin {
  session: Session;
  /** The checkpoint that comes closest to the commit. Null for the latest. */
  checkpoint: CheckpointId | null;
}

/** Returns the origin of a commit that the session has noted. It is inherited if the commit came before any checkpoint. */
function originIn(session: Session, commit: Oid): Origin & { isInherited: boolean } {
  const { timeline } = session;
  const note = timeline.facts("commits").find((one) => changesIn(one).some((change) => change.commit === commit));
  const tip = note && changesIn(note).at(-1)?.commit;
  const tree = note && changesIn(note).find((change) => change.commit === commit)?.tree;
  // Failing one with the commit's very files, the first on the commit has all of its work. An earlier one may lack some.
  const first =
    timeline.checkpoints().find(({ id }) => timeline.asSaved(id)?.contents.files === tree) ??
    timeline.checkpoints().find(({ git }) => git?.head === commit || git?.head === tip);
  const before = timeline.surviving(note?.checkpoint ?? null);
  return { session, checkpoint: first?.id ?? before, isInherited: !note?.checkpoint };
}

/**
 * Chooses among sessions that noted the same commit. One that saw it being made is preferred to one that began after
 * it, and then the oldest.
 */
function choose(origins: ReturnType<typeof originIn>[]): Origin | undefined {
  return origins.sort(
    (a, b) => Number(a.isInherited) - Number(b.isInherited) || a.session.header.time - b.session.header.time,
  )[0];
}

/** Finds the session that noted a commit that fits. It needs no repository. */
export function originOfNoted(
  sessions: Session[],
  fits: (change: { commit: Oid; tree: Oid }) => boolean,
): Origin | undefined {
  return choose(
    sessions.flatMap((session) => {
      const change = session.timeline.facts("commits").flatMap(changesIn).findLast(fits);
      return change ? [originIn(session, change.commit)] : [];
    }),
  );
}

/** Finds the origin of each of `commits` that has one, even if it was rebased or squashed. */
export async function originsOf(
  sessions: Session[],
  repository: Repository,
  commits: Commit[],
): Promise<Map<Oid, Origin>> {
  const changes = sessions.flatMap(({ timeline }) => timeline.facts("commits").flatMap(changesIn));
  const origins = new Map<Oid, Origin>();
  for (const [commit, sources] of await recognise(repository, commits, changes)) {
    const origin = originOfNoted(sessions, (change) => sources.some((source) => source.commit === change.commit));
    if (origin) origins.set(commit, origin);
  }
  return origins;
}

/** Finds the sessions that were saved on a branch, each at its latest checkpoint there, the most recent first. */
export function originsOfBranch(sessions: Session[], branch: string): Origin[] {
  const found = sessions.flatMap((session) => {
    const { timeline } = session;
    const saved = timeline.checkpoints().findLast(({ git }) => git?.branch === branch);
    const last =
      saved ?? (timeline.facts("commits").some((note) => note.branch === branch) ? timeline.latest() : undefined);
    return last ? [{ session, checkpoint: last.id, time: last.time }] : [];
  });
  return found.sort((a, b) => b.time - a.time);
}
