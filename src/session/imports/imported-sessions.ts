// Chooses or begins the imported session for a conversation's project and branch.
import { existsSync } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import { within } from "../../agents/index.ts";
import { hash, randomHex } from "../../crypto/sodium.ts";
import { type Oid, ProjectId, SessionId } from "../../domain/ids.ts";
import type { SessionHeader } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { redacted } from "../core/wording.ts";
import { unusedName } from "../sessions/new.ts";
import { describeProjectAt, identify, type LocalProject, projectAround } from "../sessions/project-identity.ts";
import type { NewConversation } from "./scan.ts";

/** All imported sessions of a space share one object store, so that the projects' own stores stay small. */
const IMPORTS = ProjectId.parse(hash("imported conversations").slice(0, 24));

export type PastProject = Pick<SessionHeader, "project" | "directory" | "remote"> & {
  /** The directory that the conversation's paths are relative to. */
  root: string;
  commits: Oid[];
};

/** Finds the project that an agent ran in. A directory that is gone, such as a worktree, belongs to the one around it. */
export async function pastProjectAt(device: Device, cwd: string): Promise<PastProject> {
  let nearest = cwd;
  while (!existsSync(nearest) && nearest !== dirname(nearest)) nearest = dirname(nearest);
  const alone: LocalProject = { root: cwd, repository: null };
  // A path from another system, such as Windows, is no place on this one.
  const project = (isAbsolute(cwd) && (await projectAround(device, nearest).catch(() => null))) || alone;
  const described = await describeProjectAt(device, project).catch(() => describeProjectAt(device, alone));
  const root = nearest === cwd && within(project.root, cwd) !== null ? project.root : cwd;
  const { commits } = await identify(project).catch(() => ({ commits: [] }));
  return { ...described, directory: described.directory.split("\\").at(-1) || "unknown", root, commits };
}

export async function importedSessions(device: Device): Promise<Session[]> {
  const sessions: Session[] = [];
  for (const space of device.spaces.all())
    for (const header of (await space.replica.catalogue()).sessions())
      if (header.imported) sessions.push(await Session.load(device, space, header));
  return sessions;
}

/** Returns the session for a conversation. A new one has no anchor yet, and is recorded with its first checkpoint. */
export async function sessionFor(
  device: Device,
  space: Space,
  { project, remote, directory, commits }: PastProject,
  conversation: NewConversation,
): Promise<Session> {
  const branch = conversation.branch && (await redacted(conversation.branch.slice(0, 200)));
  const known = (await space.replica.catalogue())
    .sessions()
    .find(
      ({ id, imported }) =>
        imported?.project === project && imported.branch === branch && !space.membership.chain.erased.has(id),
    );
  if (known) return Session.load(device, space, known);
  const stem = await redacted(["imported", directory, ...(branch === null ? [] : [branch])].join("/"));
  return Session.load(device, space, {
    id: SessionId.parse(randomHex(24)),
    name: await unusedName(space, stem),
    project: IMPORTS,
    directory,
    format: "sha1",
    base: null,
    remote: null,
    time: conversation.time,
    imported: { project, remote, branch, commits },
  });
}
