import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { LRUCache } from "lru-cache";
import { WaymarkError } from "../../domain/errors.ts";
import type { SessionId } from "../../domain/ids.ts";
import { MINUTE } from "../../runtime/durations.ts";
import { projectOf } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { describeProjectAt, projectAround } from "../sessions/project-identity.ts";
import { projectTest } from "../sessions/same-project.ts";
import { tiedSpace } from "../sessions/ties.ts";
import { realPath } from "../state/paths.ts";

const PATH = /^\.\.?$|\//;

/** Whether a project is the one in a directory. Finding that out runs git, which takes longer than a search. */
const verdicts = new LRUCache<string, boolean>({ max: 1000, ttl: MINUTE });

async function sessionsOfDirectory(device: Device, directory: string, all: Session[]): Promise<Session[]> {
  const root = device.workspaces.rootOf(realPath(directory));
  // A directory with no repository and no session may still have imported conversations.
  const plain = (await describeProjectAt(device, { root, repository: null })).project;
  let test: ReturnType<typeof projectTest> | undefined;
  const found: Session[] = [];
  for (const session of all) {
    const { project, remote } = projectOf(session.header);
    const open = device.workspaces.get(root)?.session;
    const key = JSON.stringify([device.home, root, open, project, remote, !session.header.imported]);
    let isOfProject = project === plain || verdicts.get(key);
    if (isOfProject === undefined) {
      test ??= projectTest(device, root);
      isOfProject = await (await test)?.(session);
      verdicts.set(key, isOfProject);
    }
    if (isOfProject) found.push(session);
  }
  return found;
}

/** The sessions of the projects with this name or id. A clone may have another name on another device. */
function sessionsNamed(name: string, all: Session[]): Session[] {
  const idOf = ({ header }: Session): string => projectOf(header).project;
  const named = all.filter((one) => one.header.directory.toLowerCase() === name.toLowerCase() || idOf(one) === name);
  const projects = new Set(named.map(idOf));
  return all.filter((one) => projects.has(idOf(one)));
}

/** Lists the sessions of the project that the user names: by its name, by its id, or by one of its directories. */
export async function sessionsOfProject(device: Device, name: string, cwd = "/"): Promise<SessionId[]> {
  const all = await Session.all(device);
  const directory = resolve(cwd, name);
  const isThere = existsSync(directory);
  const named = isThere && PATH.test(name) ? [] : sessionsNamed(basename(name), all);
  if (named.length > 0) return named.map(({ id }) => id);
  if (isThere) return (await sessionsOfDirectory(device, directory, all)).map(({ id }) => id);
  const names = [...new Set(all.map(({ header }) => header.directory))].sort();
  throw new WaymarkError(
    "unknown-project",
    `no session is of a project "${name}", and there is no such directory`,
    names.length > 0 && names.length <= 20 ? `use one of ${names.join(", ")}` : "`waymark sessions` lists the projects",
  );
}

/** The team space in which an agent's conversation in `cwd` is saved, or null if only the user can read it. */
export async function teamAt(device: Device, cwd: string): Promise<Space | null> {
  if (!device.spaces.all().some(({ sharedWith }) => sharedWith)) return null;
  const open = device.workspaces.get(device.workspaces.rootOf(cwd));
  const space = open && device.spaces.get(open.space);
  if (space && (space.sharedWith || !space.replica.isProvisional(open.session))) return space.sharedWith ? space : null;
  const project = await projectAround(device, cwd);
  const tied = project && (await tiedSpace(device, project));
  return tied?.sharedWith ? tied : null;
}
