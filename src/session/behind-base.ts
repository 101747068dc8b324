import type { Workspace } from "./workspace.ts";

/** Whether the base branch, as this clone last fetched it, has commits that the anchor lacks. Call after a snapshot. */
export async function isBehindBase({ directory, session, anchor }: Workspace): Promise<boolean> {
  const { repository } = directory;
  const { base } = session.header;
  if (!repository || base === null) return false;
  const tip = (await repository.tipsOf(base, await repository.remote())).at(-1);
  if (tip === undefined || tip === anchor.commit) return false;
  return anchor.commit === null || (await repository.mergeBase(anchor.commit, [tip])) !== tip;
}
