import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import type { Call } from "../call.ts";
import { hash, randomHex } from "../crypto/sodium.ts";
import { WaymarkError } from "../errors.ts";
import { addWorktree, branchSlug } from "../git/checkout.ts";
import { type Remote, Repository } from "../git/repository.ts";
import { type Oid, ProjectId, SessionId } from "../ids.ts";
import { short } from "../short-id.ts";
import type { SessionHeader } from "../timeline/facts.ts";
import { anchorCargo, emptyAnchor, seedAnchor } from "./anchors.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";
import type { Space } from "./space.ts";
import { recordAtBase, type Workspace } from "./workspace.ts";
import { realPath } from "./workspaces.ts";

export interface NewRequest {
  cwd: string;
  name?: string;
  base?: string;
  worktree?: string;
  space?: string;
}

export interface Started {
  session: SessionId;
  name: string;
  path: string;
  base: string | null;
  anchor: Oid | null;
}

export const isEmptyOrMissing = (directory: string): boolean =>
  !existsSync(directory) || (statSync(directory).isDirectory() && readdirSync(directory).length === 0);

/** Starts a session here, where the files stay as they are, or in a new git worktree at the base's tip. */
export async function newSession(device: Device, request: NewRequest, call: Call): Promise<Started> {
  let root = device.workspaces.rootOf(request.cwd);
  let { name, base } = request;
  if (request.worktree !== undefined) {
    const directory = realPath(resolve(request.cwd, request.worktree));
    name ??= basename(directory);
    await checkName(await device.spaces.find(request.space), name);
    base = await makeWorktree(device, root, directory, name, base, call);
    root = directory;
  }
  return device.workspaces.turn(root, call, async () => {
    const { session, anchor } = await begin(device, root, { name, base, space: request.space }, call);
    return {
      session: session.id,
      name: session.header.name,
      path: root,
      base: session.header.base,
      anchor: anchor.commit,
    };
  });
}

async function makeWorktree(
  device: Device,
  root: string,
  directory: string,
  name: string,
  wanted: string | undefined,
  call: Call,
): Promise<string | undefined> {
  const repository = await Repository.at(device.git, root);
  if (!repository)
    throw new WaymarkError(
      "no-repository",
      `${root} is not a git repository`,
      "leave out --worktree, or run this in a clone",
    );
  if (!isEmptyOrMissing(directory))
    throw new WaymarkError(
      "directory-not-empty",
      `${directory} is not empty`,
      "give a directory that does not exist yet",
    );
  const remote = await repository.remote();
  const { base, tips } = await findBase(repository, remote, wanted ?? device.settings.at(root, call).session.base);
  const [local, tracked] = tips;
  const tip =
    (local && tracked && (await repository.mergeBase(local, [tracked])) === local ? tracked : local) ??
    (await repository.commit("HEAD"));
  if (!tip)
    throw new WaymarkError(
      "no-commit",
      `${root} has no commit to make a worktree of`,
      "commit first, or leave out --worktree",
    );
  await addWorktree(repository, directory, `waymark/${branchSlug(name)}`, tip);
  return base ?? undefined;
}

async function findBase(
  repository: Repository,
  remote: Remote | null,
  wanted: string | undefined,
): Promise<{ base: string | null; tips: Oid[] }> {
  const base = wanted === undefined ? await repository.defaultBase(remote) : wanted;
  const tips = base === null ? [] : await repository.tipsOf(base, remote);
  if (wanted === undefined || tips.length > 0 || wanted === (await repository.branch())) return { base, tips };
  if (remote && wanted.startsWith(`${remote.name}/`))
    return findBase(repository, remote, wanted.slice(remote.name.length + 1));
  throw new WaymarkError(
    "unknown-branch",
    `there is no branch "${wanted}" in ${repository.root}`,
    "check the name with `git branch -a`, or fetch it first",
  );
}

export function refuseHome(device: Device, root: string, allowed: boolean): void {
  const own = realPath(device.options.home);
  if (root === own || root.startsWith(`${own}/`)) {
    throw new WaymarkError(
      "bad-workspace",
      `${root} is in Waymark's own home folder`,
      "run this in your project's directory",
    );
  }
  const home = realPath(device.options.machine.home);
  if (allowed || !(root === home || root === "/" || home.startsWith(`${root}/`))) return;
  throw new WaymarkError(
    "home-directory",
    `${root} is or holds your home directory, with its keys and all else that is private`,
    "run this in a project's directory, or set `limits.allow-home = true` in config.toml",
  );
}

export async function checkName(space: Space, name: string): Promise<void> {
  if (!(await space.replica.catalogue()).sessions().some((session) => session.name === name)) return;
  throw new WaymarkError(
    "name-taken",
    `there is already a session called "${name}"`,
    "choose another name, or open that one with `waymark open`",
  );
}

export async function unusedName(space: Space, stem: string): Promise<string> {
  const taken = new Set((await space.replica.catalogue()).sessions().map(({ name }) => name));
  let name = stem;
  for (let n = 2; taken.has(name); n++) name = `${stem}-${n}`;
  return name;
}

/** A move to another file system is a copy, so such a directory cannot be known again. */
async function mentionMissing(device: Device, { project, directory }: SessionHeader, call: Call): Promise<void> {
  for (const record of device.workspaces.all().filter(({ root }) => !existsSync(root))) {
    const other = (await device.workspaces.sessionAt(record))?.header;
    if (other?.project !== project && other?.directory !== directory) continue;
    call.warn(
      `this starts a new session; to go on with "${other.name}", which was open in ${record.root}, run \`waymark open ${short(other.id)}\``,
    );
  }
}

/** Makes a session and opens it in `root`, in that root's turn. If the first snapshot is refused, nothing is made. */
export async function begin(...request: Parameters<typeof prepare>): Promise<Workspace> {
  const workspace = await prepare(...request);
  await workspace.snapshot();
  await workspace.update({});
  return workspace;
}

/** As `begin`, but the session exists only from the workspace's next `update`, in the same durable step. */
export async function prepare(
  device: Device,
  root: string,
  request: Omit<NewRequest, "cwd" | "worktree">,
  call: Call,
): Promise<Workspace> {
  const settings = device.settings.at(root, call);
  refuseHome(device, root, settings.limits["allow-home"]);
  const [space, repository] = await Promise.all([device.spaces.find(request.space), Repository.at(device.git, root)]);
  space.membership.checkStanding();
  if (request.name !== undefined) await checkName(space, request.name);
  if (request.base !== undefined && !repository)
    throw new WaymarkError("no-repository", `${root} is not a git repository`, "leave out --base");

  const [remote = null, head, branch = null] = await Promise.all([
    repository?.remote(),
    repository?.commit("HEAD"),
    repository?.branch(),
  ]);
  const { base, tips } = repository
    ? await findBase(repository, remote, request.base ?? settings.session.base)
    : { base: null, tips: [] };
  const commit = repository && head ? ((await repository.mergeBase(head, tips)) ?? head) : null;
  const directory = basename(
    repository && basename(repository.commonDir) === ".git" ? dirname(repository.commonDir) : root,
  );
  const header: SessionHeader = {
    id: SessionId.parse(randomHex(24)),
    name: request.name ?? (await unusedName(space, branch !== null && branch !== base ? branch : basename(root))),
    project: ProjectId.parse(
      hash(remote?.url ?? `${device.identity.id}/${repository?.commonDir ?? root}`).slice(0, 24),
    ),
    directory,
    format: repository?.format ?? "sha1",
    base,
    remote: remote?.url ?? null,
    time: device.clock.now(),
  };

  if (!device.workspaces.get(root)) await mentionMissing(device, header, call);
  const session = await Session.load(device, space, header);
  const anchor =
    repository && commit ? await repository.anchorAt(commit, remote) : emptyAnchor(session.objects.emptyTree);
  if (repository) await device.database.write(await seedAnchor(session.holdings, repository, anchor));
  const workspace = device.workspaces.bind(recordAtBase(root, session, anchor, branch), session, call);
  workspace.founding = { facts: [{ type: "anchor", anchor, token: 0 }], cargo: anchorCargo(anchor, settings) };
  return workspace;
}
