import { rmSync } from "node:fs";
import { join } from "node:path";
import { commit, git, world, write } from "../support/world.ts";

/** Twelve lines that no other file has, with some replaced. */
export const text = (name, edits = {}) =>
  Array.from({ length: 12 }, (_, n) => `${edits[n] ?? `${name} line ${n}`}\n`).join("");

/** Writes files, and removes those that are null. */
export function change(root, files) {
  for (const [path, content] of Object.entries(files)) {
    rmSync(join(root, path), { recursive: true, force: true });
    if (content !== null) write(root, { [path]: content });
  }
}

/** A repository with a remote, and a colleague's clone from which the base moves on. */
export function project(here, files, name = "repo") {
  const repo = here.repo(files, { name });
  const upstream = here.clone(repo, `${name}-upstream`);
  const advance = (edits, message = "upstream") => {
    change(upstream, edits);
    const tip = commit(upstream, {}, message);
    git(upstream, "push", "-q", "--force", "origin", "HEAD:main");
    return tip;
  };
  return { repo, upstream, advance };
}

/** Adds `api`, and `save`, which changes files and resolves to the new checkpoint's id. */
export async function opened(device, repo) {
  const api = await device.api(repo);
  const save = async (files, title) => {
    change(repo, files);
    return (await api.save({ title })).id;
  };
  return { api, save };
}

export async function solo(files) {
  const here = world();
  const [ann, made] = [here.device(), project(here, files)];
  return { here, ann, ...made, ...(await opened(ann, made.repo)) };
}
