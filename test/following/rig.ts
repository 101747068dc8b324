import { commit, git, world, write } from "../support/world.ts";
import { project, text } from "../update/rig.ts";

export { text };

export const FILES = { "a.txt": text("a"), "b.txt": text("b") };

/** Adds `save`, which writes files and resolves to the checkpoint's id, and `warnings`, which gathers those of a call. */
export async function at(device, root) {
  const api = await device.api(root);
  const save = async (files = {}, request = {}) => {
    write(root, files);
    return (await api.save(request)).id;
  };
  const changed = async () => (await api.status({})).changes.map(({ path }) => path);
  const session = () =>
    api.status({}).then(
      ({ session }) => session,
      ({ code }) => code,
    );
  return { api, save, changed, session, root, device };
}

/** A person with a clone whose `main` tracks the remote's, and a colleague who pushes with `advance`. */
export async function person(here = world(), device = here.device()) {
  const { repo, upstream, advance } = project(here, FILES);
  git(repo, "branch", "-q", "-u", "origin/main");
  const pull = (how = "--rebase") => git(repo, "pull", "-q", "--autostash", "--no-edit", how, "origin", "main");
  const squash = (branch) => {
    git(upstream, "pull", "-q");
    git(upstream, "merge", "-q", "--squash", `origin/${branch}`);
    return advance({}, `Squashed (#1)`);
  };
  /** The colleague commits on a branch that has been pushed. */
  const addTo = (branch, files) => {
    git(upstream, "fetch", "-q");
    git(upstream, "switch", "-q", branch);
    commit(upstream, files, "from a colleague");
    git(upstream, "push", "-q");
    git(upstream, "switch", "-q", "main");
  };
  return { here, repo, upstream, advance, pull, squash, addTo, ...(await at(device, repo)) };
}

export const shown = (root) => [
  git(root, "branch", "--show-current"),
  git(root, "log", "--format=%H %s"),
  git(root, "status", "--porcelain"),
];
