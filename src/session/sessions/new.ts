import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { type Oid, SessionId } from "../../domain/ids.ts";
import { addWorktree, branchSlug } from "../../git/repository/prepare.ts";
import { type Remote, Repository } from "../../git/repository/repository.ts";
import { hasTreesOf } from "../../git/repository/seed.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { baseUnder, type SessionHeader } from "../../timeline/facts.ts";
import { anchorSettings, anchorUploads, emptyAnchor, seedAnchor } from "../core/anchors.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { PERSONAL, type Space } from "../core/space.ts";
import { withoutSecrets } from "../core/wording.ts";
import { recordAtBase, type Workspace } from "../core/workspace.ts";
import { beginFollowing, isUnsharedBranch } from "../following/begin.ts";
import { keepsFromTeam, warnOfAnchor } from "../outgoing/outgoing.ts";
import { refuseHome } from "../repository/refuse-home.ts";
import { isEmptyOrMissing, realPath } from "../state/paths.ts";
import { applyChoice, chooseSpace, type SpaceChoice } from "./choose-space.ts";
import { describeProjectAt } from "./project-identity.ts";

interface Started {
  session: SessionId;
  name: string;
  path: string;
  base: string | null;
  anchor: Oid | null;
}

/** Starts a session here, where the files stay as they are, or in a new git worktree at the base's tip. */
export async function newSession(device: Device, request: Request<"new">, call: Call): Promise<Started> {
  let root = device.workspaces.rootOf(request.cwd);
  const { space, sharing } = request;
  let { name, base } = request;
  if (request.worktree !== undefined) {
    const directory = realPath(resolve(request.cwd, request.worktree));
    name = await withoutSecrets(device, call, "the name", name ?? basename(directory));
    const project = { root, repository: await Repository.at(device.git, root) };
    await checkName((await chooseSpace(device, project, request)).space, name);
    base = await makeWorktree(device, root, directory, name, base, call);
    root = directory;
  }
  return device.workspaces.withLock(root, call, async () => {
    const { session, anchor } = await startSession(device, root, { name, base, space, sharing }, call);
    return {
      session: session.id,
      name: session.header.name,
      path: root,
      base: session.header.base,
      anchor: baseUnder(anchor).commit,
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

export async function checkName(space: Space, name: string): Promise<void> {
  if (!(await space.replica.catalogue()).sessions().some((session) => session.name === name)) return;
  throw new WaymarkError(
    "name-taken",
    `there is already a session called "${name}"`,
    "choose another name, or open that one with `waymark open`",
  );
}

export async function unusedName(space: Space, stem: string): Promise<string> {
  return firstFreeName(new Set((await space.replica.catalogue()).sessions().map(({ name }) => name)), stem);
}

export function firstFreeName(taken: ReadonlySet<string>, stem: string): string {
  let name = stem;
  for (let n = 2; taken.has(name); n++) name = `${stem}-${n}`;
  return name;
}

/**
 * Warns if this project has a workspace whose directory is missing. The user may have moved it here from another file
 * system: that is a copy, which the fingerprint does not recognise.
 */
async function mentionMissing(device: Device, { project, directory }: SessionHeader, call: Call): Promise<void> {
  for (const record of device.workspaces.all().filter(({ root }) => !existsSync(root))) {
    const session = await Session.at(device, record);
    const other = session?.isProvisional ? undefined : session?.header;
    if (other?.project !== project && other?.directory !== directory) continue;
    call.warn(
      `this starts a new session; to go on with "${other.name}", which was open in ${record.root}, run \`waymark open ${short(other.id)}\``,
    );
  }
}

/**
 * Makes a session and opens it in `root`, whose lock the caller holds. If the first snapshot is refused, nothing is
 * made.
 */
export async function startSession(...request: Parameters<typeof prepareSession>): Promise<Workspace> {
  const workspace = await prepareSession(...request);
  await workspace.snapshot();
  await workspace.update({});
  await warnOfAnchor(workspace.session, workspace.anchor, workspace.call);
  return workspace;
}

/**
 * As `startSession`, but records nothing yet: the workspace's next `update` records the session in the same durable
 * step.
 */
export async function prepareSession(
  device: Device,
  root: string,
  request: Omit<Request<"new">, "cwd" | "worktree"> & { id?: SessionId },
  call: Call,
  chosen?: SpaceChoice,
): Promise<Workspace> {
  const settings = device.settings.at(root, call);
  refuseHome(device, root, settings.limits["allow-home"]);
  const repository = await Repository.at(device.git, root);
  const choice = chosen ?? (await chooseSpace(device, { root, repository }, request));
  const { space } = choice;
  space.membership.throwIfRevoked();
  const redact = (text: string): Promise<string> => withoutSecrets(device, call, "the name", text);
  const name = request.name && (await redact(request.name));
  if (name !== undefined) await checkName(space, name);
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
  const shared = repository && head && (await repository.mergeBase(head, tips));
  const commit = repository && shared && (await hasTreesOf(repository, shared)) ? shared : (head ?? null);
  const header: SessionHeader = {
    id: request.id ?? SessionId.parse(randomHex(24)),
    name: name ?? (await unusedName(space, await redact(branch !== null && branch !== base ? branch : basename(root)))),
    ...(await describeProjectAt(device, { root, repository })),
    format: repository?.format ?? "sha1",
    base,
    time: device.clock.now(),
  };

  if (!device.workspaces.get(root)) await mentionMissing(device, header, call);
  const session = await Session.load(device, space, header);
  const under =
    repository && commit ? await repository.anchorAt(commit, remote) : emptyAnchor(session.objects.emptyTree);
  if (repository) await device.database.write(await seedAnchor(session.localObjects, repository, under));
  const { anchor, git, facts } = await beginFollowing({ session, repository, call }, under);
  if (request.sharing === "if-tied" && choice.by === "tie") {
    if ((await keepsFromTeam(session, under, call)) || (await isUnsharedBranch(session, repository, call)))
      return prepareSession(device, root, request, call, { space: await device.spaces.find(PERSONAL), by: "default" });
  }
  const workspace = device.workspaces.bind({ ...recordAtBase(root, session, anchor, branch), git }, session, call);
  workspace.unrecorded = {
    facts: [{ type: "anchor", anchor, token: 0 }, ...facts],
    uploads: anchorUploads(anchor, anchorSettings(session, root)),
  };
  // Take the first snapshot before the choice is recorded, so that a session that is refused ties nothing.
  if (choice.by === "user") await workspace.snapshot();
  await applyChoice(workspace, { root, repository }, choice);
  return workspace;
}
