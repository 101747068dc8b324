import { basename, dirname } from "node:path";
import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { Oid, ProjectId } from "../../domain/ids.ts";
import { addressOf } from "../../git/publishing/address.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { SessionHeader } from "../../timeline/facts.ts";
import { countMatchingMarks, Fingerprint, fingerprintOf } from "../../workspace/fingerprint.ts";
import type { Device } from "../core/device.ts";
import { realPath } from "../state/paths.ts";

/** How far back in a history to look for a commit that other clones are likely to have. */
const DEPTH = 1000;

/** A directory on this device, and the repository that starts there, if any. */
export interface LocalProject {
  root: string;
  repository: Repository | null;
}

/** What a project is recognised by. It is read from this device's disk, and never from a session's header. */
export const ProjectIdentity = z.object({
  /** Of the git directory that all worktrees share, or of a plain directory. */
  fingerprint: Fingerprint.optional(),
  /** The remote `origin`, as `addressOf` spells it. */
  remote: z.string().nullable(),
  /** The repository's own address, which its clones on this machine have as their remote. */
  address: z.string().nullable(),
  /** The newest commit and an old one. */
  commits: z.array(Oid),
});
export type ProjectIdentity = z.infer<typeof ProjectIdentity>;

const folderOf = ({ root, repository }: LocalProject): string => repository?.commonDir ?? root;

export const projectFingerprint = (project: LocalProject): Fingerprint | undefined => fingerprintOf(folderOf(project));

/** Whether this is the very repository or plain directory that the fingerprint was taken of, wherever it is now. */
export const hasFingerprint = (project: LocalProject, fingerprint: Fingerprint | undefined): boolean =>
  countMatchingMarks(folderOf(project), fingerprint) > 0;

export const isSameAddress = (a: string, b: string): boolean => addressOf(a) === addressOf(b);

async function addressesOf(repository: Repository | null): Promise<Pick<ProjectIdentity, "remote" | "address">> {
  const remote = await repository?.remote();
  return { remote: remote ? addressOf(remote.url) : null, address: repository && addressOf(repository.commonDir) };
}

export async function identify(project: LocalProject): Promise<ProjectIdentity> {
  const { repository } = project;
  const history = await repository?.git.ask(["rev-list", "--first-parent", `--max-count=${DEPTH}`, "HEAD", "--"]);
  const lines = history?.split("\n") ?? [];
  const commits = [lines[0], lines.at(-1)].flatMap((line) => Oid.safeParse(line).data ?? []);
  return { fingerprint: projectFingerprint(project), ...(await addressesOf(repository)), commits };
}

/**
 * Whether `project` is the known one, a worktree of it or a clone. Shared history is not enough, since a private fork
 * has that too. A folder's path is not enough either, since another repository may come to lie there.
 */
export async function isSameProject(project: LocalProject, known: ProjectIdentity): Promise<boolean> {
  if (hasFingerprint(project, known.fingerprint)) return true;
  const { repository } = project;
  if (!repository) return false;
  const { remote, address } = await addressesOf(repository);
  if (remote !== null && remote === known.remote && !remote.startsWith("/")) return true;
  const isClone = (remote !== null && [known.remote, known.address].includes(remote)) || address === known.remote;
  if (isClone) for (const commit of known.commits) if (await repository.commit(commit)) return true;
  return false;
}

/** Describes a project as a session's header does. */
export async function describeProjectAt(
  { identity }: Device,
  project: LocalProject,
): Promise<Pick<SessionHeader, "project" | "directory" | "remote">> {
  const remote = (await project.repository?.remote())?.url ?? null;
  const folder = folderOf(project);
  return {
    project: ProjectId.parse(hash(remote ?? `${identity.id}/${folder}`).slice(0, 24)),
    directory: basename(basename(folder) === ".git" ? dirname(folder) : project.root),
    remote,
  };
}

/** The repository or the workspace around `cwd`. A repository of dotfiles in the home directory is no project. */
export async function projectAround(device: Device, cwd: string): Promise<LocalProject | null> {
  const root = device.workspaces.rootOf(cwd);
  const repository = root === realPath(device.machine.home) ? null : await Repository.at(device.git, root);
  return repository || device.workspaces.get(root) ? { root, repository } : null;
}
