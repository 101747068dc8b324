// A held file is in its checkpoint's exact form, so a checkout treats it as the session's even once the user ignores it.
import type { CheckpointId } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import type { Workspace } from "./workspace.ts";

/** Returns those of the `held` paths that are ignored here, or were until a checkout, and that git was not given since. */
export async function ignoredAmong(workspace: Workspace, held: RepoPath[]): Promise<RepoPath[]> {
  if (held.length === 0) return [];
  const { directory, call, saved } = workspace;
  const basis = workspace.basis(workspace.layout(saved));
  return directory.privateAmong(basis, held, [], call);
}

/** Lists the ignored held files of the position and of `destination`, which a checkout must guard and leave on disk. */
export function ignoredHeldFiles(workspace: Workspace, destination: CheckpointId | null): Promise<RepoPath[]> {
  const forms = [workspace.position, destination].flatMap((checkpoint) => workspace.session.exact.all(checkpoint));
  return ignoredAmong(workspace, [...new Set(forms.flatMap(({ held }) => held))]);
}
