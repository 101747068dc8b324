// The commits of an anchor that the git remote lacks are uploaded whole, with any secret that was committed in them.
import { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { type RepoPath, showPath } from "../../git/objects/path.ts";
import { isRegular } from "../../git/objects/tree-format.ts";
import { diffTrees, leafAt } from "../../git/objects/trees.ts";
import type { Anchor } from "../../timeline/facts.ts";
import type { Session } from "../core/session.ts";
import { hasSecretName, looksSecret } from "./secret-files.ts";

type Version = [path: RepoPath, blob: Oid];

/**
 * Names the files that look like secrets in what a team gets of `anchor`, which must be on this device. Only a file
 * with a secret's name is read, as this may be a whole project. It passes over the files of `earlier`, which the team has.
 */
export async function unpushedSecrets(session: Session, anchor: Anchor, earlier?: Anchor): Promise<string[]> {
  const { objects, space, localObjects } = session;
  if (space.sharedWith === null) return [];
  const known = earlier && (await localObjects.holds([earlier.tree])) ? earlier.tree : objects.emptyTree;
  const secrets = new Set<string>();
  for (const [path, blob] of await unpushedVersions(objects, anchor)) {
    if (!hasSecretName(path) || (await leafAt(objects, known, path))?.oid === blob) continue;
    if ((await objects.info(blob))?.type === "blob" && (await looksSecret(objects, path, blob)))
      secrets.add(showPath(path));
  }
  return [...secrets].sort();
}

/** Lists what the unpushed commits add, even if a later one deletes it. With no pushed commit, only the tree is sent. */
async function unpushedVersions(objects: ObjectStore, { commit, tree, pushed }: Anchor): Promise<Version[]> {
  if (commit === null || commit === pushed) return [];
  const pushedTree = pushed && (await objects.treeOf(pushed));
  const versions = (await diffTrees(objects, pushedTree ?? objects.emptyTree, tree)).flatMap(
    ({ path, after }): Version[] => (after && isRegular(after) ? [[path, after.oid]] : []),
  );
  if (!pushedTree) return versions;
  const listing = await objects.git.run(["rev-list", "--objects", "--missing=allow-any", commit, `^${pushed}`, "--"]);
  for (const [, oid, path] of listing.toString("latin1").matchAll(/^(\w+) (.+)$/gm))
    if (path) versions.push([path, Oid.parse(oid)]);
  return versions;
}
