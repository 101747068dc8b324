import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { variablesWhere } from "../../runtime/shell.ts";
import type { Anchor } from "../../timeline/facts.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { isSafePath, showPath } from "../objects/path.ts";
import { diffTrees } from "../objects/trees.ts";
import { thinPack } from "../packs/thin-pack.ts";
import { type Git, gitFailed } from "../process/git.ts";
import { forNetwork } from "../repository/remote.ts";
import type { Repository } from "../repository/repository.ts";
import { refiltered } from "./refilter.ts";

/** Returns a `Git` that commits under the name and date that the caller's variables give, if any. */
export function asCaller(git: Git, { env }: Call): Git {
  return git.in(
    git.cwd,
    variablesWhere(env, (name) => /^GIT_(AUTHOR|COMMITTER)_/.test(name)),
  );
}

/** Commits a tree of the store on the anchor, which the repository must have. It adds objects there, and moves no ref. */
export async function commitOnAnchor(
  repository: Repository,
  store: ObjectStore,
  { tree: saved, anchor, message }: { tree: Oid; anchor: Anchor; message: string },
  call: Call,
): Promise<Oid> {
  const git = asCaller(repository.git, call).with({ "i18n.commitEncoding": "UTF-8" });
  const unsafe = (await diffTrees(store, anchor.tree, saved)).find(({ path, after }) => after && !isSafePath(path));
  if (unsafe)
    throw new WaymarkError(
      "unsafe-path",
      `the checkpoint holds ${showPath(unsafe.path)}, which git would refuse`,
      "use another checkpoint",
    );
  const roles = await Promise.all(["AUTHOR", "COMMITTER"].map((role) => git.ask(["var", `GIT_${role}_IDENT`])));
  if (roles.includes(null))
    throw new WaymarkError(
      "no-git-identity",
      "git does not know your name and email address",
      "set them with `git config --global user.name NAME` and `git config --global user.email ADDRESS`",
    );
  const tree = await refiltered(repository, store, { tree: saved, from: anchor.tree }, call);
  // A partial clone may have to fetch the blobs that the pack builds on.
  await forNetwork(git, call).run(["index-pack", "--stdin", "--fix-thin"], {
    input: thinPack(store, { roots: [tree], from: [anchor.tree] }),
  });

  // Unlike `git commit`, `commit-tree` does not read this setting.
  const signs = (await git.text(["config", "--type=bool", "--default=false", "--get", "commit.gpgSign"])) === "true";
  const args = ["commit-tree", ...(signs ? ["-S"] : []), ...(anchor.commit ? ["-p", anchor.commit] : []), tree];
  const { status, stdout, stderr } = await git.attempt(args, { input: message, signal: call.signal });
  if (status === 0) return Oid.parse(stdout.toString().trim());
  if (!signs) throw gitFailed(args, stderr);
  throw new WaymarkError(
    "signing-failed",
    `the commit could not be signed: ${stderr.trim().slice(-1000)}`,
    "unlock your key in its agent, or check `user.signingKey` and `gpg.format`, and try again",
  );
}

/** Whether git reads `name` as a branch name and nothing else: not as an option, `@{-1}` or a refspec. */
export async function isBranchName(git: Git, name: string): Promise<boolean> {
  if (/^[-+]|^refs\/|\p{Cc}/u.test(name) || name === "HEAD" || name === "@") return false;
  return (await git.ask(["check-ref-format", `refs/heads/${name}`])) !== null;
}

export async function checkBranchName(git: Git, name: string): Promise<void> {
  if (await isBranchName(git, name)) return;
  throw new WaymarkError("bad-branch", `"${name}" cannot be a branch's name`, "use a name such as fix/login");
}

/** Creates a branch. It fails if the branch exists, so that no commit becomes unreachable. */
export async function createBranch({ git }: Repository, name: string, commit: Oid): Promise<void> {
  await git.withoutHooks().run(["branch", "-q", "--no-track", "--", name, commit]);
}
